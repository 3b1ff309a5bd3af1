// A fast Node version of the token exchange, for comparison in the benchmark. It caches keys and tenants, and writes
// to DynamoDB while KMS signs. It handles only successful requests, so do not deploy it.
import { createHash, createPublicKey, randomUUID } from "node:crypto";
import { DynamoDBClient, GetItemCommand, PutItemCommand } from "@aws-sdk/client-dynamodb";
import { GetPublicKeyCommand, KMSClient, SignCommand } from "@aws-sdk/client-kms";
import { decomposeUnverifiedJwt } from "aws-jwt-verify/jwt";
import { verifyJwtSync, KeyObjectCache } from "aws-jwt-verify/jwt-verifier";

const { TABLE_NAME: TableName, SIGNING_KEY_ID, JKU_HOSTS } = process.env;
const [dynamodb, kms] = [new DynamoDBClient(), new KMSClient()];
const keyObjects = new KeyObjectCache();
const keys = new Map();
const allowedUntil = new Map();
let ownKey;

const sha256 = (data, encoding) => createHash("sha256").update(data).digest(encoding);
const segment = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const itemKey = (pk, sk) => ({ pk: { S: pk }, sk: { S: sk } });
const get = async (Key) => (await dynamodb.send(new GetItemCommand({ TableName, Key, ConsistentRead: true }))).Item;

async function verify(token) {
  const { jku } = decomposeUnverifiedJwt(token).header;
  if (new URL(jku).origin !== JKU_HOSTS) throw new Error("jku");
  if (!keys.has(jku)) {
    const [jwk] = JSON.parse((await get(itemKey("keys", `url#${sha256(jku, "hex")}`))).jwks.S).keys;
    keys.set(jku, { ...jwk, kid: jku });
  }
  const toKeyObject = keyObjects.transformJwkToKeyObjectSync.bind(keyObjects);
  const claims = verifyJwtSync(token, keys.get(jku), { issuer: null, audience: null }, toKeyObject);
  if (claims.sub !== "init") throw new Error("kind");
  return claims;
}

async function checkTenant(id, issuer) {
  if (allowedUntil.get(`${id} ${issuer}`) > Date.now()) return;
  const tenant = await get(itemKey(`tenant#${id}`, "tenant"));
  const installed = Object.values(tenant.installations.M).some(({ M }) => Number(M.added.N) > Number(M.removed.N));
  if (!installed || tenant.issuer.S !== issuer) throw new Error("tenant");
  allowedUntil.set(`${id} ${issuer}`, Date.now() + 10_000);
}

function signingKey() {
  return (ownKey ??= kms.send(new GetPublicKeyCommand({ KeyId: SIGNING_KEY_ID })).then(({ KeyId, PublicKey }) => {
    const jwk = createPublicKey({ key: PublicKey, format: "der", type: "spki" }).export({ format: "jwk" });
    return { arn: KeyId, jwk: { ...jwk, kid: sha256(PublicKey, "base64url") } };
  }));
}

async function sign(claims) {
  const { arn, jwk } = await signingKey();
  const content = `${segment({ alg: "RS256", typ: "JWT", kid: jwk.kid })}.${segment(claims)}`;
  const request = { KeyId: arn, Message: sha256(content), MessageType: "DIGEST", SigningAlgorithm: "RSASSA_PKCS1_V1_5_SHA_256" };
  const { Signature } = await kms.send(new SignCommand(request));
  return `${content}.${Buffer.from(Signature).toString("base64url")}`;
}

export async function handler(event) {
  const { token } = JSON.parse(event.body);
  const init = await verify(token);
  await checkTenant(init["ctx.tenantId"], init.iss);

  const now = Math.floor(Date.now() / 1000);
  const Item = { ...itemKey(`used#${sha256(token, "hex")}`, "used"), expires_at: { N: `${init.exp + 3600}` } };
  const [access_token] = await Promise.all([
    sign({
      iss: `https://${event.requestContext.domainName}`,
      aud: "plugin-backend",
      sub: init["ctx.userId"],
      iat: now,
      exp: now + 900,
      jti: randomUUID(),
      tenant_id: init["ctx.tenantId"],
      tenant_url: init.iss,
    }),
    dynamodb.send(new PutItemCommand({ TableName, Item, ConditionExpression: "attribute_not_exists(pk)" })),
  ]);
  console.error(JSON.stringify({ message: "issued", tenant_id: init["ctx.tenantId"] }));
  return { statusCode: 200, body: JSON.stringify({ access_token, token_type: "Bearer", expires_in: 900 }) };
}
