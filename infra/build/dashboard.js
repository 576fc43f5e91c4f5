/** @returns {Promise<{ outputs: Record<string, string>, inputs: string[] }>} */
export async function bundleDashboard() {
  return { outputs: {}, inputs: [] };
}
