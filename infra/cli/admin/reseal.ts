import type { Command } from "commander";
import { z } from "zod";
import { Failure } from "../../../schema/failure.ts";
import { printLine } from "../terminal-text.ts";
import { adminCommand, type ConnectionOptions, connect } from "./connection.ts";

const reply = z.object({ resealed: z.int(), rotated: z.boolean() });

export function resealCommand(): Command {
  return adminCommand("reseal", "encrypt every stored secret again, under the edge's current secret key").action(
    async (options: ConnectionOptions) => {
      const { resealed, rotated } = await connect(options).call("POST", "/admin/v1/secrets/reseal", reply);
      if (!rotated) {
        throw new Failure(
          "The edge is running with one secret key, so keep that key. To replace it, start the edge with both.",
        );
      }
      printLine(
        `Resealed the secrets of ${resealed} cloud${resealed === 1 ? "" : "s"}. The old key can now be removed.`,
      );
    },
  );
}
