import { createRemoteJWKSet, jwtVerify } from "jose";

// Make it once, so that it caches the keys. It rejects for a bad token.
export function makeVerifier(issuer, audience) {
  const keys = createRemoteJWKSet(new URL(`${issuer}/.well-known/jwks.json`));
  const options = { issuer, audience, algorithms: ["RS256"], requiredClaims: ["exp", "tenant_id"] };
  return async (token) => (await jwtVerify(token, keys, options)).payload;
}
