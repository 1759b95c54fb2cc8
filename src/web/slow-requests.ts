// For the few requests that may rightly take minutes to arrive, or to be answered.
import { once } from 'node:events';
import type { Server, Socket } from 'node:net';
import { PassThrough, type Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { errorCode } from '../platform/errors.ts';

const MAX_UPLOAD_MS = 3_600_000;
const MAX_SILENCE_MS = 60_000;
const BEAT_MS = 10_000;

type ClientErrorListener = (error: Error, socket: Socket) => void;

const spared = new WeakSet<Socket>();

export function isSpared(socket: Socket): boolean {
  return spared.has(socket);
}

/** Node has one request timeout for the whole server, and leaves it to this listener to act on it. */
export function spareSlowBodies({ server }: FastifyInstance): void {
  const usual = server.listeners('clientError') as ClientErrorListener[];
  server.removeAllListeners('clientError').on('clientError', (error, socket) => {
    if (errorCode(error) === 'ERR_HTTP_REQUEST_TIMEOUT' && spared.has(socket as Socket)) return;
    for (const listener of usual) listener(error, socket as Socket);
  });
}

/** Gives `read` an hour, as long as bytes keep coming. Only for a caller who is known. */
export async function withSlowBody<T>(request: FastifyRequest, read: () => Promise<T>): Promise<T> {
  const socket = request.raw.socket as Socket & { server: Server };
  // For `localhost` Fastify listens with a second server, which it gives no such listener.
  if (socket.server.listenerCount('clientError') === 0)
    socket.server.on('clientError', (error, peer) => request.server.server.emit('clientError', error, peer));
  const deadline = setTimeout(() => socket.destroy(), MAX_UPLOAD_MS);
  // This one also covers the answer, for a caller who stops reading.
  spared.add(socket.setTimeout(MAX_SILENCE_MS));
  try {
    return await read();
  } finally {
    spared.delete(socket);
    // What is left of a refused body is dropped, and Node may no longer be timing it.
    if (request.raw.complete) clearTimeout(deadline);
    else for (const event of ['end', 'close']) request.raw.once(event, () => clearTimeout(deadline));
    deadline.unref();
  }
}

/**
 * An answer that a proxy must not give up on. If it is not ready in ten seconds, it begins with the status 200 and with
 * blank lines, which JSON and HTML allow. A refusal can then only be told in the body.
 */
export class SlowAnswer {
  /** Aborted if the caller goes away. */
  readonly signal: AbortSignal;
  readonly #reply: FastifyReply;
  readonly #type: string;
  #body: PassThrough | undefined;
  #beat: NodeJS.Timeout | undefined;

  constructor(reply: FastifyReply, type: string) {
    const gone = new AbortController();
    [this.#reply, this.#type, this.signal] = [reply, type, gone.signal];
    const onClose = (): void => {
      clearInterval(this.#beat);
      gone.abort();
    };
    if (reply.raw.destroyed) onClose();
    reply.raw.once('close', onClose);
  }

  get hasBegun(): boolean {
    return this.#body !== undefined;
  }

  /** Once the request has been read. Answers with a way to stop. */
  keepAlive(beat: () => string = () => '\n'): () => void {
    if (!this.signal.aborted) this.#beat = setInterval(() => this.write(beat()), BEAT_MS);
    return () => clearInterval(this.#beat);
  }

  #headed(): FastifyReply {
    return this.#reply.type(this.#type).header('cache-control', 'no-store');
  }

  #begin(): PassThrough {
    if (!this.#body) {
      this.#body = new PassThrough();
      this.#headed().header('x-accel-buffering', 'no').send(this.#body);
    }
    return this.#body;
  }

  write(text: string): void {
    if (!this.signal.aborted) this.#begin().write(text);
  }

  async pour(source: Readable): Promise<void> {
    const body = this.#begin();
    for await (const chunk of source) {
      if (!body.write(chunk)) await once(body, 'drain', { signal: this.signal });
    }
  }

  end(text: string): FastifyReply {
    if (!this.#body) return this.#headed().send(text);
    this.#body.end(text);
    return this.#reply;
  }
}
