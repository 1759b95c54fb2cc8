import type { FastifyInstance, FastifyRequest } from 'fastify';
import { QUEUES } from '../identity/queues.ts';
import { requireHolding, requireOperator } from '../identity/roles/index.ts';
import { Refusal } from '../platform/errors.ts';
import { countBacklogs } from '../platform/jobs.ts';
import { type Backlog, exposition, METRICS_TYPE, type Metrics } from '../platform/metrics.ts';
import { shareReadings } from '../platform/worker-readings.ts';
import { allowlistUnlessLocal, authenticate } from './admin-api/authenticate.ts';
import type { Services } from './context.ts';
import { limitVolume } from './guards.ts';
import { asJson, refuseAs } from './refusals.ts';

const DATABASE_PATIENCE_MS = 2000;

/** Where no route matched, the method is as much the caller's choice as the path. */
export function patternOf({ method, routeOptions: { url } }: FastifyRequest): { method: string; route: string } {
  return url ? { method, route: url } : { method: 'other', route: 'other' };
}

export function timeRequests(app: FastifyInstance, { requests }: Metrics): void {
  app.addHook('onResponse', (request, reply, done) => {
    const { method, route } = patternOf(request);
    requests.observe({ method, route, status: reply.statusCode }, reply.elapsedTime / 1000);
    done();
  });
}

/** With LINTEL_ADMIN_TOKEN nothing here depends on the database, so an outage can be watched. */
export async function metricsRoute(app: FastifyInstance, { services }: { services: Services }): Promise<void> {
  limitVolume(app, services, 'admin');
  refuseAs(app, services, asJson);
  const gather = shareReadings(() => services.installation.metrics.read());
  /** Shared by the scrapes that arrive meanwhile, so that they do not pile up at a slow database. */
  let counting: Promise<Backlog[]> | undefined;

  function backlogsInTime(): Promise<Backlog[] | undefined> {
    counting ??= countBacklogs(services.backgroundDb, QUEUES).finally(() => {
      counting = undefined;
    });
    const { promise, resolve } = Promise.withResolvers<Backlog[] | undefined>();
    const timer = setTimeout(resolve, DATABASE_PATIENCE_MS, undefined);
    counting.then(resolve, () => resolve(undefined));
    return promise.finally(() => clearTimeout(timer));
  }

  app.get('/metrics', { preHandler: [allowlistUnlessLocal, authenticate] }, async (request, reply) => {
    const { installation } = request.lintel;
    // The figures cover every tenant.
    requireOperator(installation);
    requireHolding(installation, ['metrics:read'], 'this call needs');
    const [readings, backlogs] = await Promise.all([gather(), backlogsInTime()]);
    if (!readings) throw new Refusal('temporarily_unavailable', { cause: 'the primary process did not answer' });
    reply.type(METRICS_TYPE).header('cache-control', 'no-store');
    return exposition(readings, backlogs);
  });
}
