openapi: 3.1.0
info:
  title: Haiilo token exchange
  version: 0.2.0
  description: >-
    Verifies the tokens that Haiilo gives a plug-in, and issues backend tokens.
    A body is read by its content, whatever its Content-Type says.
  license: { name: MIT, identifier: MIT }
servers:
  - { url: "http://127.0.0.1:3000", description: make dev }

paths:
  /auth/init:
    post:
      operationId: exchangeInitToken
      summary: Exchange an init token, once, for a backend token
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
      summary: The same exchange, as RFC 8693 words it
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
                audience: { type: string, description: Must equal TOKEN_AUDIENCE. }
                resource: { type: string, description: Must equal TOKEN_AUDIENCE. }
      responses:
        "200": { $ref: "#/components/responses/Issued" }
        "400": *refused
        "413": *refused
        "503": *unavailable

  /auth/me:
    get:
      operationId: showClaims
      summary: A backend token's claims, while its tenant is installed
      security: [{ backendToken: [] }]
      responses:
        "200":
          description: The claims.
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
      summary: Haiilo installs the plug-in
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
      summary: Haiilo uninstalls the plug-in
      requestBody: *event
      responses: *eventResponses
  /lifecycle/instance_add:
    post:
      operationId: addWidget
      summary: A widget was added
      requestBody: *event
      responses: *eventResponses
  /lifecycle/instance_remove:
    post:
      operationId: removeWidget
      summary: A widget was removed
      requestBody: *event
      responses: *eventResponses
  /lifecycle/access_token:
    post:
      operationId: storeApiCredentials
      summary: Haiilo hands over credentials for its API
      requestBody: *event
      responses: *eventResponses

  /.well-known/jwks.json:
    get:
      operationId: showKeys
      summary: The keys that verify backend tokens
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
      summary: Metadata, where OpenID Connect looks for it
      responses:
        "200": { $ref: "#/components/responses/Metadata" }
  /.well-known/oauth-authorization-server:
    get:
      operationId: discoverOAuth
      summary: Metadata, where RFC 8414 looks for it
      responses:
        "200": { $ref: "#/components/responses/Metadata" }
  /health:
    get:
      operationId: checkHealth
      summary: Whether the function starts; calls no other service
      responses:
        "200":
          description: It does.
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
      description: A backend token.
      content:
        application/json:
          schema:
            type: object
            required: [access_token, token_type, expires_in]
            properties:
              access_token: { type: string, maxLength: 8000 }
              token_type: { const: Bearer }
              expires_in: { type: integer, minimum: 60, maximum: 3600 }
              issued_token_type: { type: string, description: On /oauth/token only. }
    Accepted:
      description: Applied, or found to be a repeat or outdated.
      content:
        application/json:
          schema:
            type: object
            required: [code, message]
            properties: { code: { const: 100 }, message: { const: ok } }
    Metadata:
      description: Its issuer is the service's URL, and the iss of backend tokens.
      content:
        application/json:
          schema: { type: object, required: [issuer, jwks_uri, token_endpoint] }
    Refused:
      description: The same request would be refused again.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Refusal" }
    Unavailable:
      description: An outage. The same request may succeed later.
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
        token: { type: string, minLength: 1, description: A JWT from Haiilo of at most 128 KiB. }
    Claims:
      type: object
      required: [iss, aud, sub, client_id, iat, exp, jti, tenant_id, tenant_url]
      additionalProperties: { type: [string, number, boolean] }
    Refusal:
      type: object
      required: [error, error_description, reason, request_id]
      properties:
        error: { type: string, description: An OAuth error code. }
        error_description: { type: string, description: What to fix. The wording may change. }
        request_id: { type: string }
        code:
          enum: [101, 400, 401, 402, 500]
          description: On lifecycle routes only. A form is refused with status 400 and Haiilo's codes, JSON with 101.
        message: { type: string, description: On lifecycle routes only. }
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
