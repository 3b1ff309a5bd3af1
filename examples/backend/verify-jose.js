import { createRemoteJWKSet, errors, jwtVerify } from "jose";

// Make it once, so that it caches the keys. It rejects with an error whose `status` is your reply's:
// 401 for a bad token, and 503 if the keys cannot be fetched.
export function makeVerifier(issuer, audience) {
  const published = createRemoteJWKSet(new URL(`${issuer}/.well-known/jwks.json`));
  const options = { issuer, audience, algorithms: ["RS256"], requiredClaims: ["exp", "tenant_id"] };
  const keys = (header) =>
    published(header).catch((error) => {
      const isTheTokens = error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys;
      throw Object.assign(error, { status: isTheTokens ? 401 : 503 });
    });
  return (token) =>
    jwtVerify(token, keys, options).then(
      ({ payload }) => payload,
      (error) => Promise.reject(Object.assign(error, { status: error.status ?? 401 })),
    );
}
