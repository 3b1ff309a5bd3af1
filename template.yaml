AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Verifies the tokens that Haiilo gives a plug-in, and issues backend tokens signed by KMS.

# The limits and patterns make a bad value fail the deploy, not the function's start. No list may
# end in a comma, because a shell and SAM cut "a, b" down to "a,".
Parameters:
  # Who may call.
  AllowedIssuers:
    Type: String
    Description: >-
      Tenants to admit besides those of `token-exchange tenants allow`, comma-separated, like
      https://acme.haiilo.app. A * stands for one DNS label. About 3,000 characters fit.
    Default: ""
    AllowedPattern: '^(?!.*, *$)( *https://((\*|[\w-]{1,63})\.){0,14}[\w-]{1,63}\.[\w-]{1,63}(:([1-9]\d{0,3}|[1-5]\d{4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5]))?/? *(,|$))*$'
    ConstraintDescription: must be https:// origins with no path, separated by commas without spaces
  PluginOrigins:
    Type: String
    Description: >-
      Best left empty, which lets any page read the replies: the token is the proof. A list, like
      https://plugin.example.com, shuts out all others, a sandboxed frame's Origin null included.
    Default: ""
    AllowedPattern: '^(?!.*, *$)( *(https://[a-z0-9.-]+|http://(localhost|127\.0\.0\.1))(:\d{1,5})? *(,|$))*$'
    ConstraintDescription: must be origins in lower case, with no * and no slash or comma at the end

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
    AllowedPattern: '^(?!.*, *$)(?!(?:.*,)? *(([\w.:/-]+)(?: *= *[^, ]+)?) *,(?:.*,)? *(?!\1 *(?:,|$))\2 *(?:=|,|$))( *(?!(iss|aud|sub|client_id|iat|exp|nbf|jti|tenant_id|tenant_url|scope|scp) *(=|,|$))([\w.:/-]+\.\*|([\w.:/-]+ *= *)?[\w.:/-]+) *(,|$))*$'
    ConstraintDescription: must be names, prefix.* or new=old, separated by commas without spaces, with no target twice and no claim of the token's own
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
    Description: The service's public URL. Set it only behind a proxy or base path of your own.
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
  RequirePairing:
    Type: String
    Description: Whether only tenants with a code from `token-exchange tenants pair` get tokens.
    Default: "false"
    AllowedValues: ["true", "false"]
  InstallationCacheSeconds:
    Type: Number
    Description: How long an instance remembers that a tenant is let in.
    Default: 10
    MinValue: 0
    MaxValue: 3600
  ClockLeewaySeconds:
    Type: Number
    Description: How far Haiilo's clock may differ from ours.
    Default: 30
    MinValue: 0
    MaxValue: 300
  RemovalGraceSeconds:
    Type: Number
    Description: How long after its expiry an uninstall or a widget's removal is still taken.
    Default: 3600
    MinValue: 0
    MaxValue: 604800
  JkuHosts:
    Type: String
    Description: >-
      Haiilo's key hosts. Whoever runs one can sign in as anyone, so a customer's own host belongs
      in PinnedKeysFile.
    Default: https://plugins.coyoapp.com,https://certificates.plugins.coyoapp.com
    AllowedPattern: '^(?!.*, *$)( *https://[\w-]{1,63}(\.[\w-]{1,63}){0,15}(:([1-9]\d{0,3}|[1-5]\d{4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5]))?/? *(,|$))+$'
    ConstraintDescription: must be https:// origins with no path and no *, separated by commas without spaces
  JkuCaBundle:
    Type: String
    Description: A PEM file in src/config/ that replaces the system's CAs, like config/ca.pem.
    Default: ""
    AllowedPattern: '^(config/[\w.-]+)?$'
  KeyChainRoots:
    Type: String
    Description: A PEM file in src/config/. A downloaded key then needs a chain to one of its roots.
    Default: ""
    AllowedPattern: '^(config/[\w.-]+)?$'
  PinnedKeysFile:
    Type: String
    Description: A JSON file of pinned keys and key hosts in src/config/, like config/pinned-keys.json.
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

  # For your back end.
  EventBusName:
    Type: String
    Description: >-
      The EventBridge bus to tell of lifecycle events: default, or a Classic custom bus in this
      account and region.
    Default: ""
    AllowedPattern: '^[\w.-]{0,256}$'
  ApiAccess:
    Type: String
    Description: Whether to keep the credentials that a manifest with apiAccess brings. Adds a KMS key.
    Default: "false"
    AllowedValues: ["true", "false"]

  # Running it.
  KeepWarm:
    Type: String
    Description: Whether a tick each minute keeps an instance warm and renews Haiilo's keys.
    Default: "true"
    AllowedValues: ["true", "false"]
  DomainName:
    Type: String
    Description: A domain of your own, like auth.example.com. It becomes the tokens' issuer.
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
    Description: An existing SNS topic. With one, the stack has alarms, and they go there.
    Default: ""
    AllowedPattern: '^(arn:[\w-]+:sns:[\w-]+:\d{12}:[\w-]+)?$'
  Dashboard:
    Type: String
    Description: Whether to add a CloudWatch dashboard.
    Default: "false"
    AllowedValues: ["true", "false"]
  RequestsPerSecond:
    Type: Number
    Description: The steady rate above which the gateway throttles a route.
    Default: 100
    MinValue: 1
  RequestBurst:
    Type: Number
    Description: How many requests for a route may come at once, above that rate.
    Default: 200
    MinValue: 1
  LogRetentionDays:
    Type: Number
    Description: How long the logs are kept.
    Default: 90
    AllowedValues: [7, 14, 30, 60, 90, 180, 365, 731]
  PermissionsBoundaryArn:
    Type: String
    Description: The IAM policy that your account demands as the boundary of every role.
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
  Ticks: !Or [!Equals [!Ref KeepWarm, "true"], !Not [!Equals [!Ref EventBusName, ""]]]
  HasApiAccess: !Equals [!Ref ApiAccess, "true"]
  HasTokenIssuer: !Not [!Equals [!Ref TokenIssuer, ""]]
  HasDomain: !And [!Not [!Equals [!Ref DomainName, ""]], !Not [!Equals [!Ref CertificateArn, ""]]]
  HasAlarms: !Not [!Equals [!Ref AlarmTopicArn, ""]]
  HasBoundary: !Not [!Equals [!Ref PermissionsBoundaryArn, ""]]
  HasDashboard: !Equals [!Ref Dashboard, "true"]

Resources:
  # The table and the keys outlive the stack, unless the deploy that made them fails. Renaming one
  # here would replace it with an empty one.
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
      # For the command. Only tenants and decisions have a revision, so no login gets in here.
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
      # With no list, the function answers CORS, because the gateway may not serve Origin: null.
      CorsConfiguration: !If
        - HasPluginOrigins
        - AllowOrigins: !Split [",", !Join ["", !Split [" ", !Ref PluginOrigins]]]
          AllowMethods: [GET, POST]
          AllowHeaders: [Authorization, Content-Type]
          ExposeHeaders: [Retry-After]
          MaxAge: 7200
        - !Ref AWS::NoValue
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref RequestsPerSecond
        ThrottlingBurstLimit: !Ref RequestBurst
      AccessLogSettings:
        DestinationArn: !GetAtt AccessLogGroup.Arn
        # This logs the route. A path or a header could hold a token.
        Format: '{"request_id":"$context.requestId","route":"$context.routeKey","status":"$context.status","lambda_status":"$context.integration.integrationStatus","gateway_error":"$context.error.message","integration_error":"$context.integrationErrorMessage"}'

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
          # Naming the API here would make a cycle. If this is empty, each request tells the URL.
          TOKEN_ISSUER: !If [HasTokenIssuer, !Ref TokenIssuer, !If [HasDomain, !Sub "https://${DomainName}", ""]]
          TOKEN_AUDIENCE: !Ref TokenAudience
          TOKEN_TYPE: !Ref TokenType
          TOKEN_TTL_SECONDS: !Ref TokenTtlSeconds
          TOKEN_CLAIMS: !Ref TokenClaims
          EVENT_BUS_NAME: !Ref EventBusName
          SECRETS_KEY_ID: !If [HasApiAccess, !Ref SecretsKey, ""]
          RELEASE_VERSION: 0.2.0 # For the command, which refuses to write to a newer stack.
          POWERTOOLS_SERVICE_NAME: !Ref AWS::StackName
          # This is unset on AWS. `sam local` passes on only the variables that are declared here.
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
        # These routes catch a trailing slash, and let the log show a wrong path.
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
            State: !If [Ticks, ENABLED, DISABLED]

  FunctionRole:
    Type: AWS::IAM::Role
    Metadata:
      # The function waits for its role, and so publishes nothing before the bus is known to exist.
      # This cannot go on the function, whose Metadata `sam build` resolves.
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
              # Both keys may sign: during a switch, old and new instances run side by side.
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

  # A rotation's last step updates the role first, while the function still publishes the old key.
  # These policies bridge that gap, because CloudFormation deletes a resource only after all updates.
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
    UpdateReplacePolicy: Retain # An upgrade that renames the group keeps the old logs.
    DeletionPolicy: Delete
    Properties:
      # AWS lists each group without this prefix in one shared policy. A full one fails the deploy.
      LogGroupName: !Sub /aws/vendedlogs/apigateway/${AWS::StackName}
      RetentionInDays: !Ref LogRetentionDays

  # EventBridge answers 200 to events for a bus that does not exist, and drops them. It does refuse
  # a rule on such a bus, so this one makes a wrong name fail the deploy.
  EventBusExists:
    Type: AWS::Events::Rule
    Condition: HasEventBus
    Properties:
      Description: !Sub Does nothing. Proves to ${AWS::StackName} that this bus exists.
      EventBusName: !Ref EventBusName
      EventPattern: { source: [haiilo-token-exchange] }
      State: DISABLED

  # Attach this policy to your back end's role.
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
      Stage: !Ref Api.Stage

  # docs/operations.md says what to do about each alarm.
  ServerErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasAlarms
    Properties:
      AlarmDescription: The API answers with 5xx.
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
      AlarmDescription: Lambda turns requests away.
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
      AlarmDescription: The gateway turns requests away with 429.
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
      AlarmDescription: Keys cannot be downloaded.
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
      AlarmDescription: An old key is in use. Logins stop when its stale time ends.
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
      AlarmDescription: KMS does not sign.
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
      AlarmDescription: Lifecycle events are waiting for the bus.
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

  # An HTTP API has no metric for its own throttling, so this counts it from the access log.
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

  # The gateway's 5xx metric is not used, because strangers can raise it with made-up key URLs. This
  # filter counts the function's own failures. A bug's 500 is left to the next filter.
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

  # A 503 counts here only if the function did not run, and so the gateway itself has sent it.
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
            "title": "Trouble", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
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
    Description: Your plug-in's page posts its init token here.
    Value: !If
      - HasTokenIssuer
      - !Sub ${TokenIssuer}/auth/init
      - !If
        - HasDomain
        - !Sub https://${DomainName}/auth/init
        - !Sub https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}/auth/init
  Issuer:
    Description: The service's URL, and the iss claim that your back end must check.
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
    Description: The keys that verify backend tokens.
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
  Version:
    Description: The release that this stack runs.
    Value: 0.2.0
  FunctionName:
    Description: The token-exchange command reads the stack's settings from this function.
    Value: !Ref Function
  TableName:
    Description: The table, for backups and for read_api_credentials.
    Value: !Ref Table
  ReadCredentialsPolicyArn:
    Condition: HasApiAccess
    Description: Attach this to a role that calls read_api_credentials.
    Value: !Ref ReadCredentialsPolicy
  DomainTarget:
    Condition: HasDomain
    Description: Point your domain's CNAME or alias record here.
    Value: !GetAtt Domain.RegionalDomainName
