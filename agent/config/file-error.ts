import { messageOf } from "../../schema/failure.ts";

const REASONS = new Map([
  ["ENOENT", "it does not exist; check the path"],
  ["ENOTDIR", "a part of its path is not a folder; check the path"],
  ["EISDIR", "it is a folder; name a file in it"],
  ["EACCES", "permission denied; check its owner and mode"],
  ["ENOSPC", "the disk is full; free some space"],
  ["EDQUOT", "the disk quota is used up; free some space"],
  ["EROFS", "the disk is read-only"],
]);

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

/** Why a file could not be used, in words that follow "Cannot read FILE: ". */
export function describeFileError(error: unknown): string {
  return REASONS.get(errorCode(error) ?? "") ?? messageOf(error);
}
