// LANEWAY_ variables hold this program's secrets. The rest would make an engine join someone else's distributed job.
const WITHHELD = /^(LANEWAY_.*|(LOCAL_|NODE_)?RANK|(LOCAL_)?WORLD_SIZE|MASTER_(ADDR|PORT))$/i;

/** The part of an environment that a child may inherit. */
export function childEnv(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).filter(([name]) => !WITHHELD.test(name)));
}
