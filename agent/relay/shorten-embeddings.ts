import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject } from "../../schema/json.ts";
import { brokenReply } from "../../schema/reply/engine-error.ts";

const FLOAT_BYTES = 4;

/** Honours `dimensions` for an engine that ignored it: each vector is cut, and scaled back to a length of 1. */
export function shortenEmbeddings(reply: unknown, dimensions: number): JsonObject {
  if (!isObject(reply) || !Array.isArray(reply.data)) throw brokenReply("the engine's answer holds no embeddings");
  const data = reply.data.filter(isObject).map((item) => {
    const { embedding } = item;
    const vector = typeof embedding === "string" ? decoded(embedding) : embedding;
    if (!Array.isArray(vector) || !vector.every((value) => typeof value === "number")) {
      throw refusal("This model does not give one vector for each input, so dimensions cannot be set.");
    }
    if (vector.length < dimensions) throw refusal(`This model's embeddings have only ${vector.length} dimensions.`);
    if (vector.length === dimensions) return item;
    const kept = vector.slice(0, dimensions);
    const length = Math.sqrt(kept.reduce((sum, value) => sum + value * value, 0)) || 1;
    const scaled = kept.map((value) => value / length);
    return { ...item, embedding: typeof embedding === "string" ? encoded(scaled) : scaled };
  });
  return { ...reply, data };
}

function decoded(base64: string): number[] {
  const bytes = Buffer.from(base64, "base64");
  return Array.from({ length: bytes.length / FLOAT_BYTES }, (_, index) => bytes.readFloatLE(index * FLOAT_BYTES));
}

function encoded(vector: number[]): string {
  const bytes = Buffer.alloc(vector.length * FLOAT_BYTES);
  for (const [index, value] of vector.entries()) bytes.writeFloatLE(value, index * FLOAT_BYTES);
  return bytes.toString("base64");
}

function refusal(message: string): ApiError {
  return new ApiError(400, "invalid_request", message, { param: "dimensions" });
}
