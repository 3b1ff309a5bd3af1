AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Verifies the tokens that Haiilo gives a plug-in, and issues backend tokens signed by KMS.

# Each parameter has a pattern or limits, so that an invalid value fails the deployment instead of
# crashing the function later. The patterns reject a trailing comma, because SAM cuts the value "a,
# b" off at the space and would deploy only "a,".
Parameters:
  # Allowed tenants and browser origins.
  AllowedIssuers:
    Type: String
    Description: >-
      Comma-separated tenant URLs to allow, such as https://acme.haiilo.app, in addition to those
      allowed with `token-exchange tenants allow`. A * matches one DNS label. The list can have
      about 3,000 characters.
    Default: ""
    AllowedPattern: '^(?!.*, *$)( *https://((\*|[\w-]{1,63})\.){0,14}[\w-]{1,63}\.[\w-]{1,63}(:([1-9]\d{0,3}|[1-5]\d{4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5]))?/? *(,|$))*$'
    ConstraintDescription: must be https:// origins with no path, separated by commas without spaces
  PluginOrigins:
    Type: String
    Description: >-
      Comma-separated origins that may call the service from a browser, such as
      https://plugin.example.com. We recommend leaving this empty, which allows any origin and is
      safe because the service uses no cookies. A list also blocks sandboxed iframes, whose origin
      is null.
    Default: ""
    AllowedPattern: '^(?!.*, *$)( *(https://[a-z0-9.-]+|http://(localhost|127\.0\.0\.1))(:\d{1,5})? *(,|$))*$'
    ConstraintDescription: must be origins in lower case, with no * and no slash or comma at the end

  # Backend tokens.
  TokenAudience:
    Type: String
    Description: The aud claim of backend tokens. Your back end must check it.
    Default: plugin-backend
    AllowedPattern: '^[!-~]{1,256}$'
  TokenClaims:
    Type: String
    Description: >-
      Claims to copy from Haiilo's init token into the backend token, such as
      ctx.userName,cfg.*,email=ctx.userEmail.
    Default: ""
    AllowedPattern: '^(?!.*, *$)(?!(?:.*,)? *(([\w.:/-]+)(?: *= *[^, ]+)?) *,(?:.*,)? *(?!\1 *(?:,|$))\2 *(?:=|,|$))( *(?!(iss|aud|sub|client_id|iat|exp|nbf|jti|tenant_id|tenant_url|scope|scp) *(=|,|$))([\w.:/-]+\.\*|([\w.:/-]+ *= *)?[\w.:/-]+) *(,|$))*$'
    ConstraintDescription: must be names, prefix.* or new=old, separated by commas without spaces, and must not name a target twice or overwrite a standard claim of the backend token
  TokenTtlSeconds:
    Type: Number
    Description: How long a backend token is valid. A token cannot be revoked before it expires.
    Default: 900
    MinValue: 60
    MaxValue: 3600
  TokenType:
    Type: String
    Description: >-
      The typ header of backend tokens. Choose at+jwt if your JWT library requires RFC 9068.
    Default: JWT
    AllowedValues: [JWT, at+jwt]
  TokenIssuer:
    Type: String
    Description: >-
      The service URL, which is the iss claim of backend tokens. Set it only if you put your own
      proxy or base path in front of the service.
    Default: ""
    AllowedPattern: '^(https://[A-Za-z0-9.-]+(:\d{1,5})?(/[\w.~-]+)*)?$'
    ConstraintDescription: must be an https:// URL with no slash at the end
  SigningKeys:
    Type: String
    Description: >-
      Which of the two KMS keys, A and B, signs backend tokens, and whether the other key is also in
      the JWKS. To rotate the key, deploy the values one at a time, in the listed order or in
      reverse. See docs/guides/monitoring.md.
    Default: A
    AllowedValues: [A, A-publish-B, B-publish-A, B]

  # Checks on tenants, and on Haiilo's tokens and keys.
  RequireInstallation:
    Type: String
    Description: Whether a tenant must have the plug-in installed before its users can sign in.
    Default: "true"
    AllowedValues: ["true", "false"]
  RequirePairing:
    Type: String
    Description: >-
      Whether a tenant must have a pairing code, from `token-exchange tenants pair`, before its
      users can sign in.
    Default: "false"
    AllowedValues: ["true", "false"]
  InstallationCacheSeconds:
    Type: Number
    Description: >-
      How long a Lambda instance caches the fact that a tenant can sign in. A block or an uninstall
      can take this long to apply.
    Default: 10
    MinValue: 0
    MaxValue: 3600
  ClockLeewaySeconds:
    Type: Number
    Description: >-
      How far Haiilo's clock may differ from the service's when a token's times are checked.
    Default: 30
    MinValue: 0
    MaxValue: 300
  RemovalGraceSeconds:
    Type: Number
    Description: >-
      How long an uninstall or instance_remove event is still accepted after its token has expired.
    Default: 3600
    MinValue: 0
    MaxValue: 604800
  JkuHosts:
    Type: String
    Description: >-
      The hosts from which Haiilo's public keys may be downloaded. Whoever controls one of these
      hosts can sign in as any user of any tenant, so put a customer's own key host in
      PinnedKeysFile instead.
    Default: https://plugins.coyoapp.com,https://certificates.plugins.coyoapp.com
    AllowedPattern: '^(?!.*, *$)( *https://[\w-]{1,63}(\.[\w-]{1,63}){0,15}(:([1-9]\d{0,3}|[1-5]\d{4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5]))?/? *(,|$))+$'
    ConstraintDescription: must be https:// origins with no path and no *, separated by commas without spaces
  JkuCaBundle:
    Type: String
    Description: >-
      A PEM file in src/config/, such as config/ca.pem. Its CA certificates replace the system's for
      TLS connections to key hosts.
    Default: ""
    AllowedPattern: '^(config/[\w.-]+)?$'
  KeyChainRoots:
    Type: String
    Description: >-
      A PEM file of root certificates in src/config/. If it is set, a downloaded key is trusted only
      if its certificate chain leads to one of these roots.
    Default: ""
    AllowedPattern: '^(config/[\w.-]+)?$'
  PinnedKeysFile:
    Type: String
    Description: >-
      A JSON file in src/config/, such as config/pinned-keys.json, that lists keys and key hosts to
      trust for particular tenants.
    Default: ""
    AllowedPattern: '^(config/[\w.-]+)?$'
  BuiltInKeys:
    Type: String
    Description: >-
      Whether to trust the four public keys that are built into Haiilo's plug-in adapter. Haiilo has
      no way to revoke these keys.
    Default: "false"
    AllowedValues: ["true", "false"]
  KeyCacheSeconds:
    Type: Number
    Description: How long a downloaded Haiilo key is used before it is downloaded again.
    Default: 3600
    MinValue: 0
    MaxValue: 604800
  KeyStaleSeconds:
    Type: Number
    Description: >-
      How long a downloaded key is still used after KeyCacheSeconds has passed, if its host is down.
    Default: 86400
    MinValue: 0
    MaxValue: 2592000
  KeyRefetchSeconds:
    Type: Number
    Description: The minimum time between two downloads from the same key URL.
    Default: 10
    MinValue: 0
    MaxValue: 86400

  # Optional features for your back end.
  EventBusName:
    Type: String
    Description: >-
      The EventBridge bus on which to publish lifecycle events, such as installs and uninstalls. Use
      default, or the name of a Classic custom bus in this account and region.
    Default: ""
    AllowedPattern: '^[\w.-]{0,256}$'
  ApiAccess:
    Type: String
    Description: >-
      Whether to store the credentials for Haiilo's API, which Haiilo sends if your manifest has
      apiAccess. This adds a KMS key to encrypt them.
    Default: "false"
    AllowedValues: ["true", "false"]
  AdminApi:
    Type: String
    Description: >-
      Whether your own code can allow, block and pair tenants by invoking the function directly.
      Everyone with lambda:InvokeFunction on the function can then do so. See docs/guides/sign-up.md.
    Default: "false"
    AllowedValues: ["true", "false"]

  # Hosting and monitoring.
  KeepWarm:
    Type: String
    Description: >-
      Whether to invoke the function every minute, which keeps one Lambda instance warm and renews
      Haiilo's keys.
    Default: "true"
    AllowedValues: ["true", "false"]
  DomainName:
    Type: String
    Description: >-
      A custom domain for the service, such as auth.example.com. It becomes the iss claim of backend
      tokens.
    Default: ""
    AllowedPattern: '^(([a-z0-9-]+\.)+[a-z0-9-]+)?$'
    ConstraintDescription: must be a host name in lower case, without https://
  CertificateArn:
    Type: String
    Description: An ACM certificate for DomainName, in this region.
    Default: ""
    AllowedPattern: '^(arn:[\w-]+:acm:[\w-]+:\d{12}:certificate/[\w-]+)?$'
  AlarmTopicArn:
    Type: String
    Description: >-
      An existing SNS topic. If it is set, the stack creates CloudWatch alarms that notify this
      topic.
    Default: ""
    AllowedPattern: '^(arn:[\w-]+:sns:[\w-]+:\d{12}:[\w-]+)?$'
  Dashboard:
    Type: String
    Description: Whether to add a CloudWatch dashboard.
    Default: "false"
    AllowedValues: ["true", "false"]
  RequestsPerSecond:
    Type: Number
    Description: >-
      The sustained request rate for each route, above which API Gateway responds with 429.
    Default: 100
    MinValue: 1
  RequestBurst:
    Type: Number
    Description: The number of requests that API Gateway accepts for each route in a short burst.
    Default: 200
    MinValue: 1
  LogRetentionDays:
    Type: Number
    Description: How long the logs are kept.
    Default: 90
    AllowedValues: [7, 14, 30, 60, 90, 180, 365, 731]
  PermissionsBoundaryArn:
    Type: String
    Description: >-
      An IAM policy to set as the permissions boundary of the function's role, if your account
      requires one.
    Default: ""
    AllowedPattern: '^(arn:[\w-]+:iam::(\d{12}|aws):policy/[!-~]+)?$'
    ConstraintDescription: must be a policy's whole ARN, like arn:aws:iam::111122223333:policy/boundary

Rules:
  DomainNeedsCertificate:
    RuleCondition: !Not [!Equals [!Ref DomainName, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref CertificateArn, ""]]
        AssertDescription: DomainName needs a CertificateArn.

Conditions:
  HasKeyA: !Not [!Equals [!Ref SigningKeys, B]]
  HasKeyB: !Not [!Equals [!Ref SigningKeys, A]]
  SignsWithA: !Or [!Equals [!Ref SigningKeys, A], !Equals [!Ref SigningKeys, A-publish-B]]
  PublishesA: !Equals [!Ref SigningKeys, B-publish-A]
  PublishesB: !Equals [!Ref SigningKeys, A-publish-B]
  HasPluginOrigins: !Not [!Equals [!Ref PluginOrigins, ""]]
  HasEventBus: !Not [!Equals [!Ref EventBusName, ""]]
  NeedsSchedule: !Or [!Equals [!Ref KeepWarm, "true"], !Not [!Equals [!Ref EventBusName, ""]]]
  HasApiAccess: !Equals [!Ref ApiAccess, "true"]
  HasTokenIssuer: !Not [!Equals [!Ref TokenIssuer, ""]]
  HasDomain: !And [!Not [!Equals [!Ref DomainName, ""]], !Not [!Equals [!Ref CertificateArn, ""]]]
  HasAlarms: !Not [!Equals [!Ref AlarmTopicArn, ""]]
  HasBoundary: !Not [!Equals [!Ref PermissionsBoundaryArn, ""]]
  HasDashboard: !Equals [!Ref Dashboard, "true"]

Resources:
  # The table and the KMS keys are kept when the stack is deleted, unless the deployment that
  # created them fails. Do not change their logical ids: CloudFormation would create a new, empty
  # table or a new key.
  Table:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - { AttributeName: pk, AttributeType: S }
        - { AttributeName: sk, AttributeType: S }
        - { AttributeName: revision, AttributeType: "N" }
      KeySchema:
        - { AttributeName: pk, KeyType: HASH }
        - { AttributeName: sk, KeyType: RANGE }
      # The CLI lists tenants and access rules through this index. Only those items have a
      # `revision`, so the items that sign-ins write are not indexed.
      GlobalSecondaryIndexes:
        - IndexName: by-kind
          KeySchema:
            - { AttributeName: sk, KeyType: HASH }
            - { AttributeName: revision, KeyType: RANGE }
          Projection: { ProjectionType: ALL }
      TimeToLiveSpecification: { AttributeName: expires_at, Enabled: true }
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true }

  SigningKeyA:
    Type: AWS::KMS::Key
    Condition: HasKeyA
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Signs the backend tokens of ${AWS::StackName} (A)
      KeySpec: RSA_2048
      KeyUsage: SIGN_VERIFY

  SigningKeyB:
    Type: AWS::KMS::Key
    Condition: HasKeyB
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Signs the backend tokens of ${AWS::StackName} (B)
      KeySpec: RSA_2048
      KeyUsage: SIGN_VERIFY

  SecretsKey:
    Type: AWS::KMS::Key
    Condition: HasApiAccess
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Encrypts the Haiilo API credentials of ${AWS::StackName}
      KeySpec: SYMMETRIC_DEFAULT
      KeyUsage: ENCRYPT_DECRYPT
      EnableKeyRotation: true

  Api:
    Type: AWS::Serverless::HttpApi
    Properties:
      # If PluginOrigins is empty, the function handles CORS itself, because API Gateway's CORS
      # reportedly rejects the `Origin: null` that a sandboxed iframe sends.
      CorsConfiguration: !If
        - HasPluginOrigins
        - AllowOrigins: !Split [",", !Join ["", !Split [" ", !Ref PluginOrigins]]]
          AllowMethods: [GET, POST]
          # "*" allows any request header except Authorization, which browsers require by name.
          AllowHeaders: [Authorization, Content-Type, "*"]
          ExposeHeaders: [Retry-After]
          MaxAge: 7200
        - !Ref AWS::NoValue
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref RequestsPerSecond
        ThrottlingBurstLimit: !Ref RequestBurst
      AccessLogSettings:
        DestinationArn: !GetAtt AccessLogGroup.Arn
        # Log the matched route instead of the request's path or headers, which could contain a
        # token.
        Format: '{"request_id":"$context.requestId","route":"$context.routeKey","status":"$context.status","lambda_status":"$context.integration.integrationStatus","gateway_error":"$context.error.message","integration_error":"$context.integrationErrorMessage"}'

  # SnapStart would shorten cold starts, but it needs a published version. SAM publishes none when
  # only a parameter changes, so a deployment that rotates the signing key would have no effect.
  Function:
    Type: AWS::Serverless::Function
    Metadata:
      BuildMethod: makefile
    Properties:
      CodeUri: src/
      Handler: token_exchange.app.handler
      Runtime: python3.13
      Architectures: [x86_64]  # This must match ARCHITECTURE in src/Makefile.
      MemorySize: 1024  # Lambda allocates CPU in proportion to memory, and this size is for speed.
      Timeout: 15
      Role: !GetAtt FunctionRole.Arn
      LoggingConfig:
        LogGroup: !Ref LogGroup
      Environment:
        Variables:
          TABLE_NAME: !Ref Table
          SIGNING_KEY_ID: !If [SignsWithA, !Ref SigningKeyA, !Ref SigningKeyB]
          PUBLISHED_KEY_IDS: !If [PublishesA, !Ref SigningKeyA, !If [PublishesB, !Ref SigningKeyB, ""]]
          ALLOWED_ISSUERS: !Ref AllowedIssuers
          REQUIRE_INSTALLATION: !Ref RequireInstallation
          REQUIRE_PAIRING: !Ref RequirePairing
          INSTALLATION_CACHE_SECONDS: !Ref InstallationCacheSeconds
          CLOCK_LEEWAY_SECONDS: !Ref ClockLeewaySeconds
          REMOVAL_GRACE_SECONDS: !Ref RemovalGraceSeconds
          JKU_HOSTS: !Ref JkuHosts
          JKU_CA_BUNDLE: !Ref JkuCaBundle
          KEY_CHAIN_ROOTS: !Ref KeyChainRoots
          PINNED_KEYS_FILE: !Ref PinnedKeysFile
          BUILT_IN_KEYS: !Ref BuiltInKeys
          KEY_CACHE_SECONDS: !Ref KeyCacheSeconds
          KEY_STALE_SECONDS: !Ref KeyStaleSeconds
          KEY_REFETCH_SECONDS: !Ref KeyRefetchSeconds
          # Referring to the Api resource here would create a circular dependency. If TOKEN_ISSUER
          # is empty, the function works out the service URL from each request.
          TOKEN_ISSUER: !If [HasTokenIssuer, !Ref TokenIssuer, !If [HasDomain, !Sub "https://${DomainName}", ""]]
          TOKEN_AUDIENCE: !Ref TokenAudience
          TOKEN_TYPE: !Ref TokenType
          TOKEN_TTL_SECONDS: !Ref TokenTtlSeconds
          TOKEN_CLAIMS: !Ref TokenClaims
          EVENT_BUS_NAME: !Ref EventBusName
          SECRETS_KEY_ID: !If [HasApiAccess, !Ref SecretsKey, ""]
          ADMIN_API: !Ref AdminApi
          # The CLI reads this version, and refuses to write to a stack that is newer than itself.
          RELEASE_VERSION: 0.4.0
          # This is the `service` field of the log, the metrics and the EventBridge events.
          POWERTOOLS_SERVICE_NAME: !Ref AWS::StackName
          # This variable is not set on AWS. It is declared so that `sam local`, which passes on
          # only declared variables, can point the function at the emulator.
          AWS_ENDPOINT_URL: !Ref AWS::NoValue
      Events:
        Init:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: /auth/init }
        Me:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: GET, Path: /auth/me }
        OAuthToken:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: /oauth/token }
        Install:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: /lifecycle/install }
        Uninstall:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: /lifecycle/uninstall }
        InstanceAdd:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: /lifecycle/instance_add }
        InstanceRemove:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: /lifecycle/instance_remove }
        AccessToken:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: /lifecycle/access_token }
        Jwks:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: GET, Path: /.well-known/jwks.json }
        OpenIdDiscovery:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: GET, Path: /.well-known/openid-configuration }
        OAuthDiscovery:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: GET, Path: /.well-known/oauth-authorization-server }
        Health:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: GET, Path: /health }
        # These catch-all routes send every other path to the function, so that a trailing slash
        # still works and a mistyped path appears in the request log.
        OtherGet:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: GET, Path: "/{proxy+}" }
        OtherPost:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: "/{proxy+}" }
        Preflight:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: OPTIONS, Path: "/{proxy+}" }
        PublishPending:
          Type: Schedule
          Properties:
            Schedule: rate(1 minute)
            State: !If [NeedsSchedule, ENABLED, DISABLED]

  FunctionRole:
    Type: AWS::IAM::Role
    Metadata:
      # This reference makes CloudFormation check that the EventBridge bus exists before it updates
      # the role, and therefore before it updates the function. The reference cannot be in the
      # function's own Metadata, because `sam build` replaces references there with plain text.
      WaitsFor: !If [HasEventBus, !Ref EventBusExists, nothing]
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: { Service: lambda.amazonaws.com }
            Action: sts:AssumeRole
      Policies:
        - PolicyName: token-exchange
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt LogGroup.Arn
              - Effect: Allow
                Action: [dynamodb:GetItem, dynamodb:Query, dynamodb:PutItem, dynamodb:DeleteItem]
                Resource: !GetAtt Table.Arn
              # The role may sign with both keys, because Lambda instances with the old and the new
              # setting run side by side during a key rotation.
              - Effect: Allow
                Action: [kms:GetPublicKey, kms:Sign]
                Resource:
                  - !If [HasKeyA, !GetAtt SigningKeyA.Arn, !Ref AWS::NoValue]
                  - !If [HasKeyB, !GetAtt SigningKeyB.Arn, !Ref AWS::NoValue]
              # The function can encrypt credentials, but not decrypt them.
              - !If
                - HasApiAccess
                - Effect: Allow
                  Action: [kms:GenerateDataKey]
                  Resource: !GetAtt SecretsKey.Arn
                - !Ref AWS::NoValue
              - !If
                - HasEventBus
                - Effect: Allow
                  Action: [events:PutEvents]
                  Resource: !Sub arn:${AWS::Partition}:events:${AWS::Region}:${AWS::AccountId}:event-bus/${EventBusName}
                - !Ref AWS::NoValue

  # In the last step of a key rotation, CloudFormation removes the old key from the role before it
  # updates the function, which still needs that key for its JWKS. These two policies keep the key
  # readable until then, because CloudFormation deletes resources only after all updates.
  PublishKeyA:
    Type: AWS::IAM::Policy
    Condition: HasKeyA
    Properties:
      PolicyName: publish-key-a
      Roles: [!Ref FunctionRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Action: ["kms:GetPublicKey"], Resource: !GetAtt SigningKeyA.Arn }]

  PublishKeyB:
    Type: AWS::IAM::Policy
    Condition: HasKeyB
    Properties:
      PolicyName: publish-key-b
      Roles: [!Ref FunctionRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement: [{ Effect: Allow, Action: ["kms:GetPublicKey"], Resource: !GetAtt SigningKeyB.Arn }]

  LogGroup:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: !Ref LogRetentionDays

  AccessLogGroup:
    Type: AWS::Logs::LogGroup
    UpdateReplacePolicy: Retain  # If an upgrade renames this log group, keep the old logs.
    DeletionPolicy: Delete
    Properties:
      # Without the prefix /aws/vendedlogs/, AWS adds the log group to a resource policy that the
      # whole account shares. That policy has a size limit, and the deployment fails when it is
      # full.
      LogGroupName: !Sub /aws/vendedlogs/apigateway/${AWS::StackName}
      RetentionInDays: !Ref LogRetentionDays

  # This disabled rule makes the deployment fail if EventBusName names a bus that does not exist.
  # Without it the mistake would go unnoticed, because EventBridge accepts events for a missing bus
  # and drops them.
  EventBusExists:
    Type: AWS::Events::Rule
    Condition: HasEventBus
    Properties:
      Description: !Sub This rule does nothing. The stack ${AWS::StackName} uses it to check that the bus exists.
      EventBusName: !Ref EventBusName
      EventPattern: { source: [haiilo-token-exchange] }
      State: DISABLED

  # Attach this policy to your back end's role, so that it can call read_api_credentials.
  ReadCredentialsPolicy:
    Type: AWS::IAM::ManagedPolicy
    Condition: HasApiAccess
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [dynamodb:GetItem]
            Resource: !GetAtt Table.Arn
            Condition:
              ForAllValues:StringLike: { "dynamodb:LeadingKeys": ["tenant#*"] }
          - Effect: Allow
            Action: [kms:Decrypt]
            Resource: !GetAtt SecretsKey.Arn

  Domain:
    Type: AWS::ApiGatewayV2::DomainName
    Condition: HasDomain
    Properties:
      DomainName: !Ref DomainName
      DomainNameConfigurations:
        - { CertificateArn: !Ref CertificateArn, EndpointType: REGIONAL, SecurityPolicy: TLS_1_2 }

  DomainMapping:
    Type: AWS::ApiGatewayV2::ApiMapping
    Condition: HasDomain
    Properties:
      ApiId: !Ref Api
      DomainName: !Ref Domain
      Stage: !Sub ${Api.Stage}  # CDK's CfnInclude rejects the same reference written with !Ref.

  # docs/guides/monitoring.md says what to do about each alarm.
  ServerErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasAlarms
    Properties:
      AlarmDescription: Requests are failing with 5xx errors. Run `token-exchange refusals` to see why.
      Namespace: HaiiloTokenExchange/Gateway
      MetricName: !Sub ${AWS::StackName}-ServerErrors
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 5
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  ThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasAlarms
    Properties:
      AlarmDescription: Lambda is throttling the function. Raise the account's concurrency quota.
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions: [{ Name: FunctionName, Value: !Ref Function }]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  GatewayThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasAlarms
    Properties:
      AlarmDescription: API Gateway is throttling requests. If the traffic is real, raise RequestsPerSecond.
      Namespace: HaiiloTokenExchange/Gateway
      MetricName: !Sub ${AWS::StackName}-Throttled
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  KeyHostDownAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasAlarms
    Properties:
      AlarmDescription: Haiilo's public keys cannot be downloaded. The function's log has the cause.
      Namespace: HaiiloTokenExchange
      MetricName: KeyHostDown
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  StaleKeyAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasAlarms
    Properties:
      AlarmDescription: A cached Haiilo key could not be renewed. Sign-ins will fail after KeyStaleSeconds.
      Namespace: HaiiloTokenExchange
      MetricName: StaleKeyUsed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  SigningFailuresAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasAlarms
    Properties:
      AlarmDescription: KMS is failing to sign backend tokens. The function's log has the error code.
      Namespace: HaiiloTokenExchange
      MetricName: SigningFailed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  PublishFailuresAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasAlarms
    Properties:
      AlarmDescription: Lifecycle events cannot be published. Check the EventBridge bus and its policy.
      Namespace: HaiiloTokenExchange
      MetricName: PublishFailed
      Dimensions: [{ Name: service, Value: !Ref AWS::StackName }]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 3
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: 1
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopicArn]

  # API Gateway has no metric for throttled HTTP API requests, so this filter counts the 429
  # responses in the access log.
  GatewayThrottlesMetric:
    Type: AWS::Logs::MetricFilter
    Condition: HasAlarms
    Properties:
      LogGroupName: !Ref AccessLogGroup
      FilterPattern: '{ $.status = "429" }'
      MetricTransformations:
        - MetricNamespace: HaiiloTokenExchange/Gateway
          MetricName: !Sub ${AWS::StackName}-Throttled
          MetricValue: "1"

  # This filter counts the function's failures for ServerErrorsAlarm. We avoid API Gateway's 5xx
  # metric, because anyone can cause a 503 by sending tokens with invented key URLs. The filter
  # skips `internal_error`, which GatewayErrorsMetric already counts as a 500.
  FailedRequestsMetric:
    Type: AWS::Logs::MetricFilter
    Condition: HasAlarms
    Properties:
      LogGroupName: !Ref LogGroup
      FilterPattern: '{ $.outcome = "failed" && $.reason != "internal_error" }'
      MetricTransformations:
        - MetricNamespace: HaiiloTokenExchange/Gateway
          MetricName: !Sub ${AWS::StackName}-ServerErrors
          MetricValue: "1"

  # This filter counts 5xx responses in the access log. It counts a 503 only if API Gateway sent it
  # without running the function, because FailedRequestsMetric covers the function's own 503s.
  GatewayErrorsMetric:
    Type: AWS::Logs::MetricFilter
    Condition: HasAlarms
    Properties:
      LogGroupName: !Ref AccessLogGroup
      FilterPattern: '{ $.status = "500" || $.status = "502" || $.status = "504" || ($.status = "503" && $.lambda_status != "200") }'
      MetricTransformations:
        - MetricNamespace: HaiiloTokenExchange/Gateway
          MetricName: !Sub ${AWS::StackName}-ServerErrors
          MetricValue: "1"

  Overview:
    Type: AWS::CloudWatch::Dashboard
    Condition: HasDashboard
    Properties:
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "metric", "width": 12, "properties": {
            "title": "Outcomes", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
              ["HaiiloTokenExchange", "Issued", "service", "${AWS::StackName}"],
              [".", "Applied", ".", "."], [".", "Refused", ".", "."], [".", "Failed", ".", "."],
              [".", "Deferred", ".", "."]]}},
          {"type": "metric", "width": 12, "properties": {
            "title": "Failures", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
              ["HaiiloTokenExchange", "KeyHostDown", "service", "${AWS::StackName}"],
              [".", "StaleKeyUsed", ".", "."], [".", "SigningFailed", ".", "."],
              [".", "StorageFailed", ".", "."], [".", "PublishFailed", ".", "."]]}},
          {"type": "metric", "width": 12, "properties": {
            "title": "Latency", "region": "${AWS::Region}", "metrics": [
              ["AWS/ApiGateway", "Latency", "ApiId", "${Api}", {"stat": "p50"}],
              ["...", {"stat": "p99"}]]}},
          {"type": "metric", "width": 12, "properties": {
            "title": "Requests", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
              ["AWS/ApiGateway", "Count", "ApiId", "${Api}"],
              [".", "4xx", ".", "."], [".", "5xx", ".", "."]]}}
        ]}

Outputs:
  ExchangeUrl:
    Description: The URL to which your plug-in's page posts its init token.
    Value: !If
      - HasTokenIssuer
      - !Sub ${TokenIssuer}/auth/init
      - !If
        - HasDomain
        - !Sub https://${DomainName}/auth/init
        - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}/auth/init
  Issuer:
    Description: The service URL. It is also the iss claim that your back end must check.
    Value: !If
      - HasTokenIssuer
      - !Ref TokenIssuer
      - !If
        - HasDomain
        - !Sub https://${DomainName}
        - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}
  Audience:
    Description: The aud claim that your back end must check.
    Value: !Ref TokenAudience
  JwksUrl:
    Description: The URL of the public keys that verify backend tokens.
    Value: !If
      - HasTokenIssuer
      - !Sub ${TokenIssuer}/.well-known/jwks.json
      - !If
        - HasDomain
        - !Sub https://${DomainName}/.well-known/jwks.json
        - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}/.well-known/jwks.json
  ManifestLifecycle:
    Description: The value of "lifecycle" in your plug-in's manifest.
    Value: !Sub
      - '{"url": "${Url}/lifecycle/", "events": ["install", "uninstall", "instance_add", "instance_remove"]}'
      - Url: !If
          - HasTokenIssuer
          - !Ref TokenIssuer
          - !If
            - HasDomain
            - !Sub https://${DomainName}
            - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}
  EventPattern:
    Description: The pattern for an EventBridge rule that matches this stack's events, and no other stack's.
    Value: !Sub '{"source": ["haiilo-token-exchange"], "detail": {"service": ["${AWS::StackName}"]}}'
  Version:
    Description: The release that this stack runs.
    Value: 0.4.0
  FunctionName:
    Description: The Lambda function. The CLI reads the stack's settings from it.
    Value: !Ref Function
  FunctionArn:
    Description: The function's ARN, for the IAM policy of code that calls the admin API.
    Value: !GetAtt Function.Arn
  TableName:
    Description: The DynamoDB table. You need its name for backups and for read_api_credentials.
    Value: !Ref Table
  LogGroupName:
    Description: The function's log group, which holds the request log and the audit log.
    Value: !Ref LogGroup
  ReadCredentialsPolicyArn:
    Condition: HasApiAccess
    Description: An IAM policy to attach to the role of a back end that calls read_api_credentials.
    Value: !Ref ReadCredentialsPolicy
  DomainTarget:
    Condition: HasDomain
    Description: The host name to which your custom domain's CNAME or alias record must point.
    Value: !GetAtt Domain.RegionalDomainName
