// The little that the client takes from Node, for a browser. tsconfig.json points the client's imports here.

export const setMaxListeners: (limit: number, target: EventTarget) => void = () => undefined;

export const setTimeout: (ms: number, value: undefined, options: object) => Promise<void> = (ms) =>
  new Promise((resolve) => window.setTimeout(resolve, ms));

// A page that is served over plain HTTP lacks this. The client makes its Idempotency-Keys with it.
if (!isSecureContext) {
  Object.assign(crypto, { randomUUID: () => crypto.getRandomValues(new Uint32Array(4)).join('-') });
}
