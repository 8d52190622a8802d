// An OpenID Connect issuer for the tests. Its one argument is a folder with settings.json, accounts.json and its TLS files.
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import Provider from "oidc-provider";

const read = (name) => readFileSync(join(process.argv[2], name));
const settings = JSON.parse(read("settings.json"));
const accountOf = (sub) => JSON.parse(read("accounts.json"))[sub];
const lifeOfAToken = (_context, token) => accountOf(token.accountId ?? token.available.sub).token_life_s ?? 300;

const provider = new Provider(settings.url, {
  clients: [{ ...settings.client, grant_types: ["authorization_code", "refresh_token"] }],
  jwks: { keys: [settings.key] },
  cookies: { keys: [settings.key.d] },
  claims: { openid: ["sub"], profile: ["name", "asmon_party", "asmon_role"], email: ["email"] },
  // Where this holds, an ID token has only `sub`, and the other claims come from UserInfo.
  conformIdTokenClaims: !settings.signs_all_claims,
  findAccount: (_context, sub) => accountOf(sub) && { accountId: sub, claims: () => ({ ...accountOf(sub), sub }) },
  features: { revocation: { enabled: true } },
  pkce: { required: () => true },
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  ttl: { IdToken: lifeOfAToken, AccessToken: lifeOfAToken },
  async loadExistingGrant({ oidc }) {
    const grant = new provider.Grant({ clientId: oidc.client.clientId, accountId: oidc.session.accountId });
    grant.addOIDCScope("openid profile email");
    await grant.save();
    return grant;
  },
});
for (const event of ["grant.success", "grant.error", "grant.revoked"]) provider.on(event, () => console.log(event));

const { hostname, port } = new URL(settings.url);
createServer({ key: read("tls.key"), cert: read("tls.crt") }, provider.callback()).listen(port || 443, hostname);
