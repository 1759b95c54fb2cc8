// Bounds the requests in hand, and with them memory and the wait for a database connection.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { overloaded } from '../platform/overload.ts';
import { PROBES } from './health.ts';
import { isSpared } from './slow-requests.ts';

/** Fastify sends nothing for some requests whose caller has left, so a place is not kept for ever. */
const MAX_HOLD_MS = 60_000;

interface Place {
  route: string;
  since: number;
}

/** Something is reading its body, and waits for the rest. */
function awaitsSender({ raw }: FastifyRequest): boolean {
  return !raw.complete && raw.readableFlowing !== null && !isSpared(raw.socket);
}

/**
 * A route gets a place only while it holds fewer than are free. One route that is flooded, or waits on another server,
 * thus takes half of them at most, and two take a third each.
 */
class Places {
  readonly #max: number;
  readonly #held = new Map<FastifyRequest, Place>();
  readonly #countByRoute = new Map<string, number>();
  /** Those that gave their place up until their body has arrived, oldest first. */
  readonly #aside = new Map<FastifyRequest, string>();

  constructor(max: number) {
    this.#max = max;
  }

  take(request: FastifyRequest, route: string): void {
    if (!this.#hasRoom(route)) this.#reclaim();
    if (!this.#hasRoom(route)) {
      const own = this.#countByRoute.get(route) ?? 0;
      throw overloaded(`${this.#held.size} of ${this.#max} places are taken, ${own} of them by requests to ${route}`);
    }
    this.#hold(request, route);
  }

  release(request: FastifyRequest): void {
    const place = this.#held.get(request);
    if (place) this.#count(place.route, -1);
    this.#held.delete(request);
    this.#aside.delete(request);
  }

  #hasRoom(route: string): boolean {
    return (this.#countByRoute.get(route) ?? 0) < this.#max - this.#held.size;
  }

  #hold(request: FastifyRequest, route: string): void {
    this.#held.set(request, { route, since: performance.now() });
    this.#count(route, 1);
  }

  #count(route: string, change: number): void {
    this.#countByRoute.set(route, (this.#countByRoute.get(route) ?? 0) + change);
  }

  /** Only when room is short, so that an ordinary request pays nothing for it. */
  #reclaim(): void {
    const oldest = performance.now() - MAX_HOLD_MS;
    for (const [request, { route, since }] of this.#held) {
      if (awaitsSender(request)) {
        this.release(request);
        this.#aside.set(request, route);
      } else if (since < oldest) this.release(request);
    }
    for (const [request, route] of this.#aside) {
      if (!awaitsSender(request)) {
        this.#aside.delete(request);
        this.#hold(request, route);
      } else if (this.#aside.size > this.#max) {
        this.#aside.delete(request);
        request.raw.socket.destroy();
      }
    }
  }
}

/** Refuses a request that finds no place, before its body is read or the database is asked. */
export function shedOverload(app: FastifyInstance, maxRequests: number): void {
  const places = new Places(maxRequests);
  // After every surface's onRequest hooks, which set its headers and turn away an address that is over its limit.
  app.addHook('preParsing', (request, _reply, _body, done) => {
    const route = request.routeOptions.url ?? '(no route)';
    if (!PROBES.includes(route)) places.take(request, route);
    done();
  });
  // Not when the connection closes: a caller who hangs up ends no work, and one who reads slowly causes none.
  app.addHook('onSend', (request, _reply, _payload, done) => {
    places.release(request);
    done();
  });
}
