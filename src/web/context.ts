import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { TokenCounter } from '../identity/audit/token-counts.ts';
import type { RefusalRecorder } from '../identity/refusals/index.ts';
import { enterTenant, type Installation, type Scope } from '../identity/scope.ts';
import { callerAddress } from '../platform/addresses.ts';
import type { Database } from '../platform/database/index.ts';
import type { Tracing } from '../platform/tracing/index.ts';

/** What app.ts hands to every surface. */
export interface Services {
  installation: Installation;
  refusals: RefusalRecorder;
  tokens: TokenCounter;
  /** A connection that waits behind no request. */
  backgroundDb: Database;
  tracing: Tracing | undefined;
}

interface Context {
  address: string;
  /** The installation, with this request as its caller. */
  installation: Installation;
  /** The tenant that the request has entered, whose audit log gets its refusal. */
  scope?: Scope;
}

declare module 'fastify' {
  interface FastifyRequest {
    lintel: Context;
  }
}

export function contextOf(installation: Installation, request: FastifyRequest): Context {
  const {
    'x-forwarded-for': forwardedFor = '',
    'user-agent': userAgent,
    'accept-language': acceptLanguage,
  } = request.headers;
  const peer = request.socket.remoteAddress ?? '';
  const address = callerAddress(peer, String(forwardedFor), installation.settings.trustedProxies);
  const caller = {
    reference: request.id,
    address,
    userAgent,
    acceptLanguage,
    uiLocales: queryOf(request, 'ui_locales'),
  };
  return { address, installation: { ...installation, caller } };
}

export function addContext(app: FastifyInstance, installation: Installation): void {
  app.decorateRequest('lintel');
  app.addHook('onRequest', (request, reply, done) => {
    request.lintel = contextOf(installation, request);
    reply.header('x-request-id', request.id);
    done();
  });
}

export function paramOf(request: FastifyRequest, name: string): string {
  return (request.params as Record<string, string>)[name] ?? '';
}

/** A parameter of the query, if it was sent once. */
export function queryOf({ query }: FastifyRequest, name: string): string | undefined {
  const value = (query as Record<string, unknown> | undefined)?.[name];
  return typeof value === 'string' ? value : undefined;
}

/** Enters the tenant that the path names, unless another is given. */
export async function scopeOf(request: FastifyRequest, slug = paramOf(request, 'tenant')): Promise<Scope> {
  request.lintel.scope ??= await enterTenant(request.lintel.installation, slug);
  return request.lintel.scope;
}

/** The query as it was sent, with its `?`. */
export function searchOf({ originalUrl }: FastifyRequest): string {
  const start = originalUrl.indexOf('?');
  return start < 0 ? '' : originalUrl.slice(start);
}
