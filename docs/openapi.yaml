openapi: 3.1.0
info:
  title: Haiilo token exchange
  version: 0.4.0
  description: >-
    Verifies the tokens that Haiilo gives a plug-in, and issues backend tokens.
    The service detects the format of a request body from its content, so the
    Content-Type header does not have to be correct.
  license: { name: MIT, identifier: MIT }
servers:
  - { url: "http://127.0.0.1:3000", description: The local stack that `make dev` starts. }

paths:
  /auth/init:
    post:
      operationId: exchangeInitToken
      summary: Exchange an init token for a backend token
      description: Each init token can be exchanged only once.
      requestBody: { $ref: "#/components/requestBodies/Token" }
      responses:
        "200": { $ref: "#/components/responses/Issued" }
        "400": &refused { $ref: "#/components/responses/Refused" }
        "401": *refused
        "403": *refused
        "413": *refused
        "503": &unavailable { $ref: "#/components/responses/Unavailable" }

  /oauth/token:
    post:
      operationId: exchangeByRfc8693
      summary: Exchange an init token with OAuth 2.0 Token Exchange (RFC 8693)
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [grant_type, subject_token, subject_token_type]
              properties:
                grant_type: { const: "urn:ietf:params:oauth:grant-type:token-exchange" }
                subject_token: { type: string, minLength: 1, description: An init token. }
                subject_token_type: { const: "urn:ietf:params:oauth:token-type:jwt" }
                requested_token_type:
                  enum:
                    - urn:ietf:params:oauth:token-type:access_token
                    - urn:ietf:params:oauth:token-type:jwt
                audience: &audience { type: string, description: It must equal the stack's Audience output. }
                resource: *audience
      responses:
        "200": { $ref: "#/components/responses/Issued" }
        "400": *refused
        "413": *refused
        "503": *unavailable

  /auth/me:
    get:
      operationId: showClaims
      summary: Check a backend token and return its claims
      description: The response is 403 if the token's tenant has uninstalled the plug-in or is blocked.
      security: [{ backendToken: [] }]
      responses:
        "200":
          description: The token is valid, and the body holds its claims.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Claims" }
        "401": *refused
        "403": *refused
        "413": *refused
        "503": *unavailable

  /lifecycle/install:
    post:
      operationId: install
      summary: Record that a tenant has installed the plug-in
      requestBody: &event { $ref: "#/components/requestBodies/Token" }
      responses: &eventResponses
        "201": { $ref: "#/components/responses/Accepted" }
        "400": *refused
        "401": *refused
        "403": *refused
        "413": *refused
        "503": *unavailable
  /lifecycle/uninstall:
    post:
      operationId: uninstall
      summary: Record that a tenant has uninstalled the plug-in
      requestBody: *event
      responses: *eventResponses
  /lifecycle/instance_add:
    post:
      operationId: addWidget
      summary: Record that a widget was added
      requestBody: *event
      responses: *eventResponses
  /lifecycle/instance_remove:
    post:
      operationId: removeWidget
      summary: Record that a widget was removed
      requestBody: *event
      responses: *eventResponses
  /lifecycle/access_token:
    post:
      operationId: storeApiCredentials
      summary: Store a tenant's credentials for Haiilo's API
      requestBody: *event
      responses: *eventResponses

  /.well-known/jwks.json:
    get:
      operationId: showKeys
      summary: Get the public keys that verify backend tokens
      responses:
        "200":
          description: A JWK Set.
          content:
            application/json:
              schema:
                type: object
                required: [keys]
                properties:
                  keys:
                    type: array
                    minItems: 1
                    items: { type: object, required: [kty, n, e, kid, use, alg] }
        "503": *unavailable
  /.well-known/openid-configuration:
    get:
      operationId: discoverOpenId
      summary: Get the discovery document for OpenID Connect clients
      responses:
        "200": { $ref: "#/components/responses/Metadata" }
  /.well-known/oauth-authorization-server:
    get:
      operationId: discoverOAuth
      summary: Get the discovery document for OAuth clients (RFC 8414)
      responses:
        "200": { $ref: "#/components/responses/Metadata" }
  /health:
    get:
      operationId: checkHealth
      summary: Check that the Lambda function starts
      description: This route does not check DynamoDB, KMS or Haiilo's key hosts.
      responses:
        "200":
          description: The function is running.
          content:
            application/json:
              schema: { type: object, required: [status], properties: { status: { const: ok } } }

components:
  securitySchemes:
    backendToken: { type: http, scheme: bearer, bearerFormat: JWT }

  requestBodies:
    Token:
      required: true
      content:
        application/json:
          schema: { $ref: "#/components/schemas/TokenBody" }
        application/x-www-form-urlencoded:
          schema: { $ref: "#/components/schemas/TokenBody" }

  responses:
    Issued:
      description: The init token was accepted, and the body holds a backend token.
      content:
        application/json:
          schema:
            type: object
            required: [access_token, token_type, expires_in]
            properties:
              access_token: { type: string, maxLength: 8000 }
              token_type: { const: Bearer }
              expires_in: { type: integer, minimum: 60, maximum: 3600 }
              issued_token_type: { type: string, description: Only /oauth/token returns this field. }
    Accepted:
      description: The event was accepted. A duplicate or outdated event is accepted too, but changes nothing.
      content:
        application/json:
          schema:
            type: object
            required: [code, message]
            properties: { code: { const: 100 }, message: { const: ok } }
    Metadata:
      description: The discovery document. Its issuer is the service URL, which is also the iss claim of backend tokens.
      content:
        application/json:
          schema: { type: object, required: [issuer, jwks_uri, token_endpoint] }
    Refused:
      description: The request was refused. Sending it again will not help until the cause is fixed.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Refusal" }
    Unavailable:
      description: AWS or a key host has failed. Send the request again after the time in Retry-After.
      headers:
        Retry-After: { required: true, schema: { type: integer } }
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Refusal" }

  schemas:
    TokenBody:
      type: object
      required: [token]
      properties:
        token: { type: string, minLength: 1, description: A JWT that Haiilo has signed. It may have up to 128 KiB. }
    Claims:
      type: object
      required: [iss, aud, sub, client_id, iat, exp, jti, tenant_id, tenant_url]
      additionalProperties: { type: [string, number, boolean] }
    Refusal:
      type: object
      required: [error, error_description, reason, request_id]
      properties:
        error: { type: string, description: An OAuth error code. }
        error_description: { type: string, description: An explanation for developers. Its wording can change in any release. }
        request_id: { type: string }
        code:
          enum: [101, 400, 401, 402, 500]
          description: >-
            Only lifecycle routes return this field. It is one of Haiilo's error codes if the
            request was a form, and 101 otherwise.
        message: { type: string, description: Only lifecycle routes return this field. }
        reason:
          enum:
            - malformed_request
            - unsupported_grant_type
            - unknown_target
            - unknown_scope
            - not_found
            - method_not_allowed
            - too_large
            - malformed_token
            - algorithm_not_allowed
            - jku_not_allowed
            - key_not_found
            - key_not_trusted
            - bad_signature
            - token_expired
            - token_not_yet_valid
            - wrong_token_kind
            - missing_claim
            - token_replayed
            - issuer_not_allowed
            - tenant_blocked
            - not_paired
            - not_installed
            - issuer_mismatch
            - api_access_off
            - key_unavailable
            - storage_unavailable
            - signing_unavailable
            - internal_error
