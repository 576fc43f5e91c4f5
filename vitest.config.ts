import { defineConfig } from "vitest/config";

const MINUTE_MS = 60_000;
// Apart from the rest, since it is slow and needs the npm registry.
const PACKAGE_TEST = "test/integration/package.test.ts";

export default defineConfig({
  test: {
    // Most tests wait on other processes, so more files run at once than there are cores.
    maxWorkers: 3,
    projects: [
      {
        test: { name: "unit", include: ["{agent,coordinator,infra,schema,workers}/**/*.test.ts"], testTimeout: 30_000 },
      },
      {
        test: {
          name: "integration",
          include: ["test/integration/**/*.test.ts"],
          exclude: [PACKAGE_TEST],
          testTimeout: MINUTE_MS,
          hookTimeout: MINUTE_MS,
          expect: { poll: { timeout: 15_000 } },
        },
      },
      {
        test: {
          // Faults that wait out a real time limit.
          name: "slow",
          include: ["test/slow/**/*.test.ts"],
          testTimeout: 4 * MINUTE_MS,
          hookTimeout: MINUTE_MS,
          expect: { poll: { timeout: 30_000 } },
        },
      },
      {
        test: {
          name: "browser",
          include: ["test/browser/**/*.test.ts"],
          fileParallelism: false,
          testTimeout: 3 * MINUTE_MS,
          hookTimeout: 2 * MINUTE_MS,
          expect: { poll: { timeout: 15_000 } },
        },
      },
      {
        test: {
          name: "package",
          include: [PACKAGE_TEST],
          testTimeout: 10 * MINUTE_MS,
          hookTimeout: MINUTE_MS,
          expect: { poll: { timeout: 15_000 } },
        },
      },
      {
        test: {
          name: "real",
          include: ["test/real/**/*.test.ts"],
          fileParallelism: false,
          testTimeout: 10 * MINUTE_MS,
          // On a fresh machine a hook builds llama.cpp or installs vLLM.
          hookTimeout: 40 * MINUTE_MS,
          expect: { poll: { timeout: MINUTE_MS } },
        },
      },
    ],
  },
});
