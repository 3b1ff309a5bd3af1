// An Express API that counts each tenant's visits.
import cors from "cors";
import express from "express";
import { callerOf, requireSignIn } from "./sign-in.js";

export function makeApp(issuer: string, audience: string, jwksUrl?: string) {
  const visitsByTenant = new Map<string, number>();
  const app = express();

  // Allow any origin, because a page in Haiilo's iframe may send `Origin: null`.
  app.use(cors({ maxAge: 7200 }));
  app.use((_request, response, next) => {
    // Without this header, a shared browser could show one user's response to the next user.
    response.set("Cache-Control", "no-store");
    next();
  });
  app.use(requireSignIn(issuer, audience, jwksUrl));

  app.post("/visits", (request, response) => {
    // Always take the tenant id from the token. A caller could put any id into a URL or a body.
    const { tenant_id, sub } = callerOf(request);
    const visits = (visitsByTenant.get(tenant_id) ?? 0) + 1;
    visitsByTenant.set(tenant_id, visits);
    response.json({ user: sub, visits });
  });

  return app;
}
