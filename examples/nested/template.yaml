AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Your own stack, with the token exchange and an API behind it as nested applications.

Resources:
  TokenExchange:
    Type: AWS::Serverless::Application
    Properties:
      # In your project: haiilo-token-exchange/template.yaml, from a git submodule.
      Location: ../../template.yaml
      Parameters:
        TokenClaims: ctx.userName

  Api:
    Type: AWS::Serverless::Application
    Properties:
      Location: ../plugin/api/template.yaml
      Parameters:
        Issuer: !GetAtt TokenExchange.Outputs.Issuer
        Audience: !GetAtt TokenExchange.Outputs.Audience

Outputs:
  # With these two, the token-exchange command takes this stack's name.
  FunctionName:
    Value: !GetAtt TokenExchange.Outputs.FunctionName
  Issuer:
    Value: !GetAtt TokenExchange.Outputs.Issuer
  ManifestLifecycle:
    Value: !GetAtt TokenExchange.Outputs.ManifestLifecycle
  ApiUrl:
    Value: !GetAtt Api.Outputs.ApiUrl
