AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Verifies the tokens that Haiilo gives a plug-in, and issues backend tokens signed by KMS.

Parameters:
  # The two that every stack needs.
  AllowedIssuers:
    Type: String
    Description: >-
      Your customers' Haiilo addresses, comma-separated, like https://acme.haiilocloud.com.
      A * stands for one DNS label, so https://*.haiilocloud.com admits every cloud tenant.
    AllowedPattern: '^( *https://((\*|[\w-]+)\.)*[\w-]+\.[\w-]+(:\d{1,5})?/? *(,|$))+$'
    ConstraintDescription: must be https:// origins with no path, separated by commas
  PluginOrigins:
    Type: CommaDelimitedList
    Description: >-
      Where your plug-in's pages are served from, comma-separated, like https://plugin.example.com.
      Browsers let only these read the service's replies.
    AllowedPattern: '^(https://[a-z0-9.-]+|http://(localhost|127\.0\.0\.1))(:\d{1,5})?$'
    ConstraintDescription: must be origins in lower case, with no * and no slash at the end

  # The backend token.
  TokenAudience:
    Type: String
    Description: The aud claim, which your back end must check.
    Default: plugin-backend
    AllowedPattern: '^[!-~]{1,256}$'
  TokenClaims:
    Type: String
    Description: Claims to copy from the init token, like ctx.userName,cfg.*,email=ctx.userEmail.
    Default: ""
    AllowedPattern: '^( *([\w.:/-]+\.\*|([\w.:/-]+ *= *)?[\w.:/-]+) *(,|$))*$'
  TokenTtlSeconds:
    Type: Number
    Description: How long a backend token is valid. It cannot be withdrawn before then.
    Default: 900
    MinValue: 60
    MaxValue: 3600
  TokenType:
    Type: String
    Description: The typ header. Choose at+jwt for a back end that insists on RFC 9068.
    Default: JWT
    AllowedValues: [JWT, at+jwt]
  TokenIssuer:
    Type: String
    Description: The iss claim. Set it only if a proxy of your own stands in front of the API.
    Default: ""
    AllowedPattern: '^(https://[A-Za-z0-9.-]+(:\d{1,5})?(/[\w.~-]+)*)?$'
    ConstraintDescription: must be an https:// URL with no slash at the end
  SigningKeys:
    Type: String
    Description: >-
      Which of two KMS keys signs, and whether the other is published too. To rotate, move one
      step at a time along A, A-publish-B, B-publish-A, B, or back. See docs/operations.md.
    Default: A
    AllowedValues: [A, A-publish-B, B-publish-A, B]

  # Whom to trust.
  RequireInstallation:
    Type: String
    Description: Whether only tenants with a live installation get tokens.
    Default: "true"
    AllowedValues: ["true", "false"]
  InstallationCacheSeconds:
    Type: Number
    Description: How long an instance remembers that a tenant is installed.
    Default: 10
    MinValue: 0
    MaxValue: 3600
  ClockLeewaySeconds:
    Type: Number
    Description: How far Haiilo's clock may differ from ours.
    Default: 30
    MinValue: 0
    MaxValue: 300
  JkuHosts:
    Type: String
    Description: Origins that keys may be downloaded from. Whoever runs one can sign in as anyone.
    Default: https://plugins.coyoapp.com,https://certificates.plugins.coyoapp.com
    AllowedPattern: '^( *https://[\w-]+(\.[\w-]+)*(:\d{1,5})?/? *(,|$))+$'
    ConstraintDescription: must be https:// origins with no path and no *, separated by commas
  JkuCaBundle:
    Type: String
    Description: A PEM file in src/config/ that replaces the system's CAs, like config/ca.pem.
    Default: ""
    AllowedPattern: '^(config/[\w.-]+)?$'
  PinnedKeysFile:
    Type: String
    Description: A JSON file of pinned keys in src/config/, like config/pinned-keys.json.
    Default: ""
    AllowedPattern: '^(config/[\w.-]+)?$'
  BuiltInKeys:
    Type: String
    Description: Whether to trust the four keys built into Haiilo's adapter. They cannot be withdrawn.
    Default: "false"
    AllowedValues: ["true", "false"]
  KeyCacheSeconds:
    Type: Number
    Description: How long a downloaded key is used without asking its host again.
    Default: 3600
    MinValue: 0
    MaxValue: 604800
  KeyStaleSeconds:
    Type: Number
    Description: How much longer it is used while its host is down.
    Default: 86400
    MinValue: 0
    MaxValue: 2592000
  KeyRefetchSeconds:
    Type: Number
    Description: The least time between two downloads of one key.
    Default: 10
    MinValue: 0
    MaxValue: 86400

  # Running it.
  RequestsPerSecond:
    Type: Number
    Description: The rate, and the burst, at which the gateway starts to throttle each route.
    Default: 100
    MinValue: 1
  LogRetentionDays:
    Type: Number
    Description: How long the audit log is kept.
    Default: 90
    AllowedValues: [7, 14, 30, 60, 90, 180, 365, 731]

Conditions:
  HasKeyA: !Not [!Equals [!Ref SigningKeys, B]]
  HasKeyB: !Not [!Equals [!Ref SigningKeys, A]]
  SignsWithA: !Or [!Equals [!Ref SigningKeys, A], !Equals [!Ref SigningKeys, A-publish-B]]
  PublishesA: !Equals [!Ref SigningKeys, B-publish-A]
  PublishesB: !Equals [!Ref SigningKeys, A-publish-B]
  HasTokenIssuer: !Not [!Equals [!Ref TokenIssuer, ""]]

Resources:
  # The table and the keys outlive the stack. Renaming one here would replace it with an empty one.
  Table:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - { AttributeName: pk, AttributeType: S }
        - { AttributeName: sk, AttributeType: S }
      KeySchema:
        - { AttributeName: pk, KeyType: HASH }
        - { AttributeName: sk, KeyType: RANGE }
      TimeToLiveSpecification: { AttributeName: expires_at, Enabled: true }
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true }

  SigningKeyA:
    Type: AWS::KMS::Key
    Condition: HasKeyA
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Signs the backend tokens of ${AWS::StackName} (A)
      KeySpec: RSA_2048
      KeyUsage: SIGN_VERIFY

  SigningKeyB:
    Type: AWS::KMS::Key
    Condition: HasKeyB
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Signs the backend tokens of ${AWS::StackName} (B)
      KeySpec: RSA_2048
      KeyUsage: SIGN_VERIFY

  Api:
    Type: AWS::Serverless::HttpApi
    Properties:
      CorsConfiguration:
        AllowOrigins: !Ref PluginOrigins
        AllowMethods: [GET, POST]
        AllowHeaders: [Authorization, Content-Type]
        ExposeHeaders: [Retry-After]
        MaxAge: 7200
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref RequestsPerSecond
        ThrottlingBurstLimit: !Ref RequestsPerSecond

  Function:
    Type: AWS::Serverless::Function
    Metadata:
      BuildMethod: makefile
    Properties:
      CodeUri: src/
      Handler: token_exchange.app.handler
      Runtime: python3.13
      Architectures: [x86_64] # src/Makefile must name the same one.
      MemorySize: 1024 # For the CPU that comes with it.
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
          INSTALLATION_CACHE_SECONDS: !Ref InstallationCacheSeconds
          CLOCK_LEEWAY_SECONDS: !Ref ClockLeewaySeconds
          JKU_HOSTS: !Ref JkuHosts
          JKU_CA_BUNDLE: !Ref JkuCaBundle
          PINNED_KEYS_FILE: !Ref PinnedKeysFile
          BUILT_IN_KEYS: !Ref BuiltInKeys
          KEY_CACHE_SECONDS: !Ref KeyCacheSeconds
          KEY_STALE_SECONDS: !Ref KeyStaleSeconds
          KEY_REFETCH_SECONDS: !Ref KeyRefetchSeconds
          TOKEN_ISSUER: !Ref TokenIssuer
          TOKEN_AUDIENCE: !Ref TokenAudience
          TOKEN_TYPE: !Ref TokenType
          TOKEN_TTL_SECONDS: !Ref TokenTtlSeconds
          TOKEN_CLAIMS: !Ref TokenClaims
          POWERTOOLS_SERVICE_NAME: !Ref AWS::StackName
      Events:
        Init:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: /auth/init }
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
        # For paths that end in a slash. Not ANY or $default, which would swallow CORS preflights.
        OtherGet:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: GET, Path: "/{proxy+}" }
        OtherPost:
          Type: HttpApi
          Properties: { ApiId: !Ref Api, Method: POST, Path: "/{proxy+}" }

  FunctionRole:
    Type: AWS::IAM::Role
    Properties:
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
                Action: [dynamodb:GetItem, dynamodb:PutItem, dynamodb:DeleteItem]
                Resource: !GetAtt Table.Arn
              # Both keys may sign: during a switch, old and new instances run side by side.
              - Effect: Allow
                Action: [kms:GetPublicKey, kms:Sign]
                Resource:
                  - !If [HasKeyA, !GetAtt SigningKeyA.Arn, !Ref AWS::NoValue]
                  - !If [HasKeyB, !GetAtt SigningKeyB.Arn, !Ref AWS::NoValue]

  LogGroup:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: !Ref LogRetentionDays

Outputs:
  ExchangeUrl:
    Description: Your plug-in's page posts its init token here.
    Value: !If
      - HasTokenIssuer
      - !Sub ${TokenIssuer}/auth/init
      - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}/auth/init
  Issuer:
    Description: The service's URL, and the iss claim that your back end must check.
    Value: !If
      - HasTokenIssuer
      - !Ref TokenIssuer
      - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}
  Audience:
    Description: The aud claim that your back end must check.
    Value: !Ref TokenAudience
  JwksUrl:
    Description: The keys that verify backend tokens.
    Value: !If
      - HasTokenIssuer
      - !Sub ${TokenIssuer}/.well-known/jwks.json
      - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}/.well-known/jwks.json
  ManifestLifecycle:
    Description: The value of "lifecycle" in your plug-in's manifest.
    Value: !Sub
      - '{"url": "${Url}/lifecycle/", "events": ["install", "uninstall", "instance_add", "instance_remove"]}'
      - Url: !If
          - HasTokenIssuer
          - !Ref TokenIssuer
          - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}
  FunctionName:
    Description: The token-exchange command reads the stack's settings from this function.
    Value: !Ref Function
