import { z } from "zod";
import { DataFile } from "../launcher/data-dir.ts";

/** The first file of an archive. */
export const MANIFEST_NAME = "manifest.json";
export const FORMAT = 1;
export const MAX_MANIFEST_BYTES = 32 * 1024 * 1024;
export const MAX_FILES = 100_000;

/** So that `laneway up` comes back as the same host. */
export const LOCAL_CREDENTIAL = `${DataFile.localAgent}/credential.json`;
const SINGLE_FILES: string[] = [DataFile.adminKey, DataFile.secretKey, DataFile.oldSecretKey, LOCAL_CREDENTIAL];
const STATE_FILE = new RegExp(`^${DataFile.state}(/\\w[\\w.-]{0,127}){1,4}$`);

/** All that a restore can create in the data folder. */
export const RESTORED_NAMES = [...SINGLE_FILES.map((path) => path.replace(/\/.*/, "")), DataFile.state];

/** What every format has, so that a newer one is told from a damaged one. */
export const manifestHead = z.object({ format: z.int().min(1), version: z.string().regex(/^[\w.+-]{1,64}$/) });

export const manifest = manifestHead.extend({
  created_at: z.iso.datetime(),
  files: z
    .array(
      z.object({
        path: z.string().refine((path) => SINGLE_FILES.includes(path) || STATE_FILE.test(path)),
        size_bytes: z.int().min(0),
        sha256: z.hash("sha256"),
      }),
    )
    .min(1)
    .max(MAX_FILES),
});
export type Manifest = z.infer<typeof manifest>;
export type ManifestFile = Manifest["files"][number];
