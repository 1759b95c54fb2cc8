import type { FastifyInstance } from 'fastify';
import { type Database, ping } from '../platform/database/index.ts';

export const PROBES = ['/healthz', '/readyz'];

const READY_TIMEOUT_MS = 2000;

async function answers(pools: Database[]): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const timer = setTimeout(resolve, READY_TIMEOUT_MS, false);
  Promise.any(pools.map(ping)).then(
    () => resolve(true),
    () => resolve(false),
  );
  return promise.finally(() => clearTimeout(timer));
}

/**
 * Alive means that the process answers; ready, that its database does too, through any of `pools`: a process whose
 * requests hold every connection is busy, and must not be taken out of service. With none it is not ready yet.
 */
export async function health(app: FastifyInstance, { pools = [] }: { pools?: Database[] }): Promise<void> {
  const quiet = { logLevel: 'warn' } as const;
  app.get('/healthz', quiet, async () => ({ status: 'ok' }));
  /** Shared by the probes that arrive meanwhile, as they are never shed and must not pile up at the database. */
  let asking: Promise<boolean> | undefined;
  app.get('/readyz', quiet, async (_request, reply) => {
    asking ??= answers(pools).finally(() => {
      asking = undefined;
    });
    return (await asking) ? { status: 'ok' } : reply.code(503).send({ status: 'database_unavailable' });
  });
}
