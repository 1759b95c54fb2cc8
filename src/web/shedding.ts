// Bounds the requests in hand, and with them memory and the wait for a database connection.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { overloaded } from '../platform/overload.ts';
import { PROBES } from './health.ts';
import { MAX_BODY_BYTES } from './request-limits.ts';
import { isSpared } from './slow-requests.ts';

/** Fastify sends nothing for some requests whose caller has left, so a place is not kept for ever. */
const MAX_HOLD_MS = 60_000;
/** A request takes one more place for each such part of its body. */
const BYTES_OF_A_PLACE = 16 * 1024;
/** Looking through all the places at every refusal would make refusing costly. */
const PLACES_SEARCHED_PER_MS = 100;

interface Claim {
  route: string;
  places: number;
}

interface Hold extends Claim {
  /** Dropped with the place. The tables that a Map has outgrown would keep the request until a full collection. */
  request: FastifyRequest | undefined;
  since: number;
  /** It came back to a route that had no room, and keeps out only that route's requests. */
  isBeyondShare: boolean;
}

/** No more than the usual limit counts, as a larger body is an admin's, or is streamed. */
function placesFor({ headers }: FastifyRequest): number {
  const bytes = headers['transfer-encoding'] ? MAX_BODY_BYTES : Number(headers['content-length'] ?? 0);
  return 1 + Math.floor(Math.min(bytes, MAX_BODY_BYTES) / BYTES_OF_A_PLACE);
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
  readonly #held = new Map<string, Hold>();
  readonly #takenByRoute = new Map<string, number>();
  #taken = 0;
  /** Those that gave their places up until their body has arrived, oldest first. */
  readonly #aside = new Map<FastifyRequest, Claim>();
  #placesAside = 0;
  #nextSearch = 0;

  constructor(max: number) {
    this.#max = max;
  }

  take(request: FastifyRequest, route: string): void {
    if (!this.#hasRoom(route)) this.#reclaim();
    if (!this.#hasRoom(route)) {
      const own = this.#takenByRoute.get(route) ?? 0;
      throw overloaded(`${this.#taken} of ${this.#max} places are taken, and requests to ${route} hold ${own}`);
    }
    this.#hold(request, { route, places: placesFor(request) });
  }

  release(request: FastifyRequest): void {
    const hold = this.#held.get(request.id);
    if (hold) {
      this.#count(hold, -hold.places);
      hold.request = undefined;
    }
    this.#placesAside -= this.#aside.get(request)?.places ?? 0;
    this.#held.delete(request.id);
    this.#aside.delete(request);
  }

  #hasRoom(route: string): boolean {
    return (this.#takenByRoute.get(route) ?? 0) < this.#max - this.#taken;
  }

  #hold(request: FastifyRequest, { route, places }: Claim): void {
    const hold = { request, route, places, since: performance.now(), isBeyondShare: !this.#hasRoom(route) };
    this.#held.set(request.id, hold);
    this.#count(hold, places);
  }

  #count({ route, isBeyondShare }: Hold, change: number): void {
    this.#takenByRoute.set(route, (this.#takenByRoute.get(route) ?? 0) + change);
    if (!isBeyondShare) this.#taken += change;
  }

  #setAside(request: FastifyRequest, claim: Claim): void {
    this.release(request);
    this.#aside.set(request, claim);
    this.#placesAside += claim.places;
    request.raw.once('end', () => {
      if (!this.#aside.has(request)) return;
      this.release(request);
      this.#hold(request, claim);
    });
  }

  /** Only when room is short, so that an ordinary request pays nothing for it. */
  #reclaim(): void {
    const now = performance.now();
    if (now < this.#nextSearch) return;
    this.#nextSearch = now + this.#held.size / PLACES_SEARCHED_PER_MS;
    for (const hold of this.#held.values()) {
      const request = hold.request as FastifyRequest;
      if (awaitsSender(request)) this.#setAside(request, hold);
      else if (hold.since < now - MAX_HOLD_MS) this.release(request);
    }
    for (const request of this.#aside.keys()) {
      if (this.#placesAside <= this.#max) break;
      this.release(request);
      request.raw.socket.destroy();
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
