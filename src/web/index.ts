import cookie from '@fastify/cookie';
import rateLimit from '@fastify/rate-limit';
import type { FastifyInstance } from 'fastify';
import { Refusal } from '../platform/errors.ts';
import type { Logger } from '../platform/log.ts';
import type { Settings } from '../platform/settings.ts';
import { accountPages } from './account/index.ts';
import { adminApi } from './admin-api/index.ts';
import { assetRoutes } from './assets.ts';
import { consolePages } from './console/index.ts';
import { addContext, contextOf, type Services } from './context.ts';
import { directApi } from './direct-api/index.ts';
import { doctorProbe } from './doctor-probe.ts';
import { firstRun } from './first-run/index.ts';
import { forwardAuth } from './forward-auth/index.ts';
import { gateway } from './gateway/index.ts';
import { health } from './health.ts';
import { ADMIN_API_PATH, describeApis } from './json.ts';
import { localProof } from './local-proof.ts';
import { metricsRoute, timeRequests } from './metrics.ts';
import { asPage } from './pages.ts';
import { asJson, asOAuthError, type RefusalFormat, recordRefusal, refuseAs, withStatusOf } from './refusals.ts';
import { refuseUnreadable } from './request-limits.ts';
import { addSecurityHeaders } from './security-headers.ts';
import { createServer } from './server.ts';
import { shedOverload } from './shedding.ts';
import { signInPages } from './sign-in/index.ts';
import { traceRequests } from './tracing.ts';

export { applyConfig } from './admin-api/config/index.ts';
export { SETUP_PATH } from './first-run/index.ts';
export { welcomeClient } from './first-run/welcome.ts';

const asAccepted: RefusalFormat = (reply, refusal) =>
  (reply.request.headers.accept?.includes('text/html') ? asPage : asJson)(reply, refusal);

export async function createWeb(services: Services): Promise<FastifyInstance> {
  const { installation } = services;
  const { settings, log, db } = installation;
  const app = createServer(settings, log, {
    // An address that cannot be decoded reaches no route and no hook.
    async frameworkErrors(error, request, reply) {
      request.lintel = contextOf(installation, request);
      const refusal = await recordRefusal(services, request, error);
      asJson(withStatusOf(reply, refusal), refusal);
    },
  });

  if (services.tracing) traceRequests(app, services.tracing);
  addContext(app, installation);
  timeRequests(app, installation.metrics);
  await addSecurityHeaders(app, settings);
  await app.register(cookie);
  await app.register(rateLimit, { global: false });
  shedOverload(app, settings.maxRequests);
  app.addHook('preParsing', refuseUnreadable);
  refuseAs(app, services, asAccepted);
  app.setNotFoundHandler(() => {
    throw new Refusal('not_found');
  });

  await describeApis(app, settings);
  await app.register(health, { pools: [db, services.backgroundDb] });
  await app.register(metricsRoute, { services });
  await app.register(localProof);
  await app.register(doctorProbe, { services });
  await app.register(assetRoutes);
  await app.register(gateway, { services });
  await app.register(signInPages, { services, prefix: '/t/:tenant' });
  await app.register(accountPages, { services, prefix: '/t/:tenant/account' });
  await app.register(forwardAuth, { services, prefix: '/t/:tenant/forward-auth/:client' });
  await app.register(firstRun, { services });
  await app.register(consolePages, { services });
  await app.register(adminApi, { services, prefix: ADMIN_API_PATH });
  await app.register(directApi, { services, prefix: '/v2' });
  return app;
}

/** Holds the port while the database cannot be reached, so that callers are told so at once. */
export async function createWaitingRoom(settings: Settings, log: Logger): Promise<FastifyInstance> {
  const app = createServer(settings, log);
  const refusal = new Refusal('temporarily_unavailable', { retryAfterSeconds: 1 });
  await app.register(health, {});
  app.addHook('onRequest', async (request, reply) => {
    if (request.is404)
      return (/^\/(admin|v2)\//.test(request.url) ? asJson : asOAuthError)(withStatusOf(reply, refusal), refusal);
  });
  return app;
}
