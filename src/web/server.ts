import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import {
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifyServerOptions,
  fastify,
  LogController,
} from 'fastify';
import type { Logger } from '../platform/log.ts';
import type { Settings } from '../platform/settings.ts';
import { MAX_BODY_BYTES } from './request-limits.ts';
import { spareSlowBodies } from './slow-requests.ts';

/** A proxy may pass LINTEL_URL's path on or strip it, so routes answer both with and without. */
function withoutBasePath(basePath: string, { url = '/' }: IncomingMessage): string {
  if (basePath === '' || !url.startsWith(basePath)) return url;
  const rest = url.slice(basePath.length);
  if (rest.startsWith('/')) return rest;
  return rest === '' || rest.startsWith('?') ? `/${rest}` : url;
}

/** Node would wait for kept-alive connections, and for those that a browser opened ahead and never used. */
function drainOnClose(app: FastifyInstance): void {
  let inHand = 0;
  let draining: NodeJS.Timeout | undefined;
  const finishOne = (): void => void inHand--;
  app.addHook('onRequest', (_request, reply, done) => {
    inHand++;
    reply.raw.once('close', finishOne);
    if (draining) reply.header('connection', 'close');
    done();
  });
  app.addHook('preClose', async () => {
    draining = setInterval(() => inHand === 0 && app.server.closeAllConnections(), 50);
  });
  app.addHook('onClose', async () => clearInterval(draining));
}

/** Fastify would otherwise load Ajv and fast-json-stringify, which no route uses. */
function refuseSchema(): never {
  throw new Error('a route with a schema belongs in a plugin that calls serveJson');
}

/** It is also the reference that a refusal shows, and a caller cannot choose it. UUIDs are Node's quickest randomness. */
function newRequestId(): string {
  const uuid = randomUUID();
  return uuid.slice(0, 8) + uuid.slice(-8);
}

/** A server with no routes, which logs one line for each request. */
export function createServer({ basePath }: Settings, log: Logger, options: FastifyServerOptions = {}): FastifyInstance {
  const app = fastify({
    ...options,
    loggerInstance: log as FastifyBaseLogger,
    logController: new LogController({ disableRequestLogging: true, requestIdLogLabel: 'request_id' }),
    genReqId: newRequestId,
    rewriteUrl: (request) => withoutBasePath(basePath, request),
    routerOptions: { maxParamLength: 1000, ignoreTrailingSlash: true },
    schemaController: { compilersFactory: { buildValidator: refuseSchema, buildSerializer: refuseSchema } },
    bodyLimit: MAX_BODY_BYTES,
    requestTimeout: 30_000,
    // A request that has arrived is answered, even while the server closes.
    return503OnClosing: false,
  });
  // Node 22.19 silently drops all after the thousandth, so padding could hide X-Forwarded-For. Their size stays limited.
  app.server.maxHeadersCount = 0;
  drainOnClose(app);
  spareSlowBodies(app);
  app.addHook('onResponse', (request, reply, done) => {
    // What is left of a refused body is read and dropped, or its sender would wait on a full buffer.
    request.raw.resume();
    const { method, routeOptions, lintel } = request;
    const where = { method, route: routeOptions.url, tenant: lintel?.scope?.tenant.slug, address: lintel?.address };
    request.log.info({ ...where, status: reply.statusCode, ms: Math.round(reply.elapsedTime) }, 'answered');
    done();
  });
  return app;
}
