import { httpClient } from './http.ts';
import { ROOT, runNode } from './process.ts';

/** Runs an example's application on a free port. */
export async function startExample(name, env) {
  const program = runNode(`examples/${name}/main.js`, [], { env: { ...env, APP_PORT: '0' } });
  const [, url] = await program.printed(/Listening on (\S+)/);
  return { ...program, ...httpClient(url) };
}

/** Imports a file of an example, which reads these variables as it loads. */
export function importExample(path, env) {
  Object.assign(process.env, env);
  return import(`${ROOT}examples/${path}`);
}
