# Deploys the token exchange from your own repository. docs/guides/deploy-from-ci.md explains it.
# Copy this file to .github/workflows/, and samconfig.toml to token-exchange/samconfig.toml.
name: Deploy the token exchange

on:
  # A push to main deploys staging. Start the workflow by hand to deploy production.
  push:
    branches: [main]
    paths: [token-exchange/**, .github/workflows/deploy.yml]
  workflow_dispatch:
    inputs:
      environment:
        description: The environment to deploy
        type: choice
        options: [staging, production]

env:
  # Fill these in. Use a full commit hash, because a branch or a tag can be moved to other code.
  SOURCE_REPOSITORY: <OWNER>/haiilo-token-exchange
  SOURCE_COMMIT: <COMMIT>
  ENVIRONMENT: ${{ inputs.environment || 'staging' }}
  # Give each plug-in its own name here, or their workflows would overwrite each other's stacks.
  STACK: token-exchange-${{ inputs.environment || 'staging' }}
  SAM_CLI_TELEMETRY: "0"

permissions:
  contents: read
  id-token: write # This lets the job request the OIDC token that AWS exchanges for credentials.

# CloudFormation rejects an update while another one is running, so deployments wait their turn.
concurrency: token-exchange-${{ inputs.environment || 'staging' }}

jobs:
  deploy:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    # This GitHub environment holds the variables AWS_ROLE_ARN and AWS_REGION.
    environment: ${{ inputs.environment || 'staging' }}
    defaults:
      run:
        working-directory: token-exchange-source
    steps:
      - name: Check out your parameters
        uses: actions/checkout@v6
        with:
          persist-credentials: false

      - name: Check out the pinned commit of the token exchange
        uses: actions/checkout@v6
        with:
          repository: ${{ env.SOURCE_REPOSITORY }}
          ref: ${{ env.SOURCE_COMMIT }}
          path: token-exchange-source
          persist-credentials: false

      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"

      - name: Copy your pinned keys and CA certificates, if you have any
        run: |
          if [ -d ../token-exchange/config ]; then cp -R ../token-exchange/config src/; fi

      # This also installs the SAM CLI and the token-exchange CLI, from hash-pinned requirements.
      - name: Build
        run: make build .venv/dev

      - uses: aws-actions/configure-aws-credentials@v6
        with:
          role-to-assume: ${{ vars.AWS_ROLE_ARN }}
          aws-region: ${{ vars.AWS_REGION }}

      # If the stack names a missing file, the deployment succeeds but the function does not start.
      - name: Check that no configuration file is missing
        run: >-
          .venv/bin/python src/build_scripts/check_named_files.py --stack-name "$STACK"
          --config-file "$GITHUB_WORKSPACE/token-exchange/samconfig.toml" --config-env "$ENVIRONMENT"

      - name: Deploy
        run: >-
          .venv-sam/bin/sam deploy --stack-name "$STACK"
          --config-file "$GITHUB_WORKSPACE/token-exchange/samconfig.toml" --config-env "$ENVIRONMENT"
          --capabilities CAPABILITY_IAM --resolve-s3 --no-confirm-changeset --no-fail-on-empty-changeset

      - name: Check the stack
        run: .venv/bin/token-exchange doctor --stack "$STACK"
