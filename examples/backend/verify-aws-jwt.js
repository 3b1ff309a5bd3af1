import { JwtVerifier } from "aws-jwt-verify";

// Make it once, so that it caches the keys. It rejects for a bad token.
export function makeVerifier(issuer, audience) {
  const jwksUri = `${issuer}/.well-known/jwks.json`;
  const verifier = JwtVerifier.create({ issuer, audience, jwksUri });
  return (token) => verifier.verify(token);
}
