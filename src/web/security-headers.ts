import helmet from '@fastify/helmet';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Settings } from '../platform/settings.ts';
import { POLICY } from './pages.ts';

function helmetsHeaders(reply: FastifyReply): [name: string, value: string][] {
  const others = reply.raw.getHeaderNames();
  reply.helmet();
  const names = reply.raw.getHeaderNames().filter((name) => !others.includes(name));
  return names.map((name) => [name, String(reply.raw.getHeader(name))]);
}

export async function addSecurityHeaders(app: FastifyInstance, { secure }: Settings): Promise<void> {
  await app.register(helmet, {
    // The plugin would check its options and build its headers anew for each request. They are the same for all.
    global: false,
    contentSecurityPolicy: { useDefaults: false, directives: POLICY },
    // Any opener policy would cut a sign-in popup off from its app.
    crossOriginOpenerPolicy: false,
    // Under no-referrer, browsers send `Origin: null` with Lintel's own forms.
    referrerPolicy: { policy: 'strict-origin' },
    xFrameOptions: { action: 'deny' },
    strictTransportSecurity: secure && { includeSubDomains: false },
  });
  let headers: ReturnType<typeof helmetsHeaders> | undefined;
  app.addHook('onRequest', (_request, reply, done) => {
    headers ??= helmetsHeaders(reply);
    for (const [name, value] of headers) reply.raw.setHeader(name, value);
    done();
  });
}
