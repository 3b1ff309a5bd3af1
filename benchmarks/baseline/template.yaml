AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: The benchmark's baseline, packaged by SAM's default builder. Not for deploying.

Resources:
  Function:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: .
      Handler: plain.handler
      Runtime: python3.13
