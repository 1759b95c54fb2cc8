import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import type { Agent, RequestInit as UndiciRequestInit } from 'undici';
import { isInRanges, isPublicAddress, withoutBrackets } from './addresses.ts';

const TIMEOUT_MS = 8000;
const MAX_RESPONSE_BYTES = 1024 * 1024;

export interface OutboundRequest {
  method?: string;
  headers?: RequestInit['headers'];
  body?: RequestInit['body'];
  timeoutMs?: number;
}

/** A request that got no complete answer. */
export class OutboundError extends Error {
  override readonly name = 'OutboundError';
}

export interface Outbound {
  /** Never follows a redirect, and answers only once the whole body has arrived. */
  fetch(url: string | URL, request?: OutboundRequest): Promise<Response>;
  close(): Promise<void>;
}

async function readLimited(body: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_RESPONSE_BYTES) throw new Error(`the answer is larger than ${MAX_RESPONSE_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The only kind of HTTP client in Lintel. It connects to public addresses, and to the private ones that `setting` allows. */
export function createOutbound(allow: readonly string[], setting: string): Outbound {
  const isReachable = (address: string): boolean => isPublicAddress(address) || isInRanges(address, allow);
  const forbidden = (address: string): Error =>
    new Error(`${address} is a private address that ${setting} does not list`);

  // Checked on the addresses that the socket will use, so a name cannot resolve one way now and another later.
  const guardedLookup: LookupFunction = (hostname, options, callback) => {
    lookup(hostname, { ...options, all: true }, (error, addresses) => {
      if (error) return callback(error, '');
      const reachable = addresses.filter(({ address }) => isReachable(address));
      const [first] = reachable;
      if (!first) return callback(forbidden(addresses[0]?.address ?? hostname), '');
      return options.all ? callback(null, reachable) : callback(null, first.address, first.family);
    });
  };
  let dispatcher: Agent | undefined;
  let isClosed = false;

  return {
    async fetch(url, { method, headers, body, timeoutMs = TIMEOUT_MS } = {}) {
      const target = new URL(url);
      try {
        const host = withoutBrackets(target.hostname);
        if (isIP(host) && !isReachable(host)) throw forbidden(host);
        // Loaded late, as many installations never call out.
        const undici = await import('undici');
        if (isClosed) throw new Error('Lintel is stopping');
        dispatcher ??= new undici.Agent({ connect: { lookup: guardedLookup } });
        const response = await undici.fetch(target, {
          method,
          headers: { ...Object.fromEntries(new Headers(headers)), 'user-agent': 'Lintel' },
          body: body as UndiciRequestInit['body'],
          redirect: 'manual',
          signal: AbortSignal.timeout(timeoutMs),
          dispatcher,
        });
        const content = response.body && (await readLimited(response.body));
        return new Response(content, { status: response.status, headers: [...response.headers] });
      } catch (cause) {
        throw new OutboundError(`no answer from ${target.origin}`, { cause });
      }
    },
    async close() {
      isClosed = true;
      await dispatcher?.destroy();
    },
  };
}
