// The two modules of the library that overrides.ts needs and that have no published types.
declare module 'oidc-provider/lib/helpers/als.js' {
  const storage: import('node:async_hooks').AsyncLocalStorage<unknown>;
  export default storage;
}

declare module 'oidc-provider/lib/helpers/router.js' {
  type Middleware = (ctx: never, next: () => Promise<void>) => Promise<void>;
  export default class Router {
    get(name: string, path: string, ...stack: Middleware[]): this;
    post(name: string, path: string, ...stack: Middleware[]): this;
  }
}
