import type { Hono } from "hono";
import { z } from "zod";
import type { JsonObject } from "../../schema/json.ts";
import { SESSION_COOKIE } from "../auth/sessions.ts";
import type { EdgeEnv } from "../env.ts";
import { templateOf } from "../http/path-template.ts";
import { type Declaration, declarationOf, describedBody } from "./route.ts";

const JSON_TYPE = "application/json";

const errorReply = z.object({
  error: z.object({ message: z.string(), type: z.string(), param: z.string().nullable(), code: z.string() }),
});

const SECURITY_SCHEMES = {
  adminKey: { type: "http", scheme: "bearer", description: "The admin key." },
  apiKey: { type: "http", scheme: "bearer", description: "An API key that has the route's kind among its `routes`." },
  session: {
    type: "apiKey",
    in: "cookie",
    name: SESSION_COOKIE.name,
    description: "Named with `__Host-` first over HTTPS. A change also needs the `Origin` header that signed in.",
  },
};

/** The OpenAPI description of every route that `app` has declared. */
export function describeApi(app: Hono<EdgeEnv>): JsonObject {
  const schemas = new Schemas();
  const paths: Record<string, JsonObject> = {};
  const refused = {
    description: "The call was refused, or failed.",
    content: schemas.content("Error", errorReply, "output"),
  };
  for (const { handler } of app.routes) {
    const declaration = declarationOf(handler);
    if (!declaration) continue;
    const path = templateOf(declaration.path);
    paths[path] = { ...paths[path], [declaration.method.toLowerCase()]: operationOf(declaration, path, schemas) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Laneway's admin API", version: "1" },
    paths,
    components: { schemas: schemas.byName, responses: { Refused: refused }, securitySchemes: SECURITY_SCHEMES },
  };
}

function operationOf(declaration: Declaration, path: string, schemas: Schemas): JsonObject {
  const { method, summary, roles, keyKind, reply, status = 200 } = declaration;
  const words = path.replace("/admin/v1", "").match(/[a-z0-9]+/gi) ?? [];
  const operationId = method.toLowerCase() + words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join("");
  const body = describedBody(declaration);
  const content = typeof reply === "string" ? { [reply]: {} } : schemas.content(`${operationId}Reply`, reply, "output");
  const schemes = roles.length === 0 ? [] : ["adminKey", "session", ...(keyKind ? ["apiKey"] : [])];
  return {
    operationId,
    summary,
    description: roles.length === 0 ? "For anyone." : `For the roles: ${roles.join(", ")}.`,
    tags: [path.replace("/admin/v1", "").split("/")[1]],
    security: schemes.map((scheme) => ({ [scheme]: [] })),
    parameters: parametersOf(declaration, path),
    ...(body && {
      requestBody: {
        required: !body.safeParse({}).success,
        content: schemas.content(`${operationId}Body`, body, "input"),
      },
    }),
    responses: {
      [status]: { description: summary, ...(status >= 200 && status < 300 && { content }) },
      default: { $ref: "#/components/responses/Refused" },
    },
  };
}

function parametersOf({ query }: Declaration, path: string): JsonObject[] {
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => name);
  const { properties = {}, required = [] } = query ? jsonSchemaOf(query, "input") : {};
  return [
    ...inPath.map((name) => ({ name, in: "path", required: true, schema: { type: "string" } })),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: "query",
      required: required.includes(name),
      schema,
    })),
  ];
}

class Schemas {
  readonly byName: JsonObject = {};

  /** A recursive schema refers to its own root, which moves when it joins the document. */
  content(name: string, schema: z.ZodType, io: "input" | "output"): JsonObject {
    const $ref = `#/components/schemas/${name}`;
    const { $schema: _, ...described } = jsonSchemaOf(schema, io);
    this.byName[name] = JSON.parse(JSON.stringify(described).replaceAll('"$ref":"#', `"$ref":"${$ref}`));
    return { [JSON_TYPE]: { schema: { $ref } } };
  }
}

function jsonSchemaOf(schema: z.ZodType, io: "input" | "output"): z.core.JSONSchema.BaseSchema {
  return z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    // A reply may gain fields, so a generated client must not refuse those that it does not know.
    override({ jsonSchema }) {
      if (io === "output" && jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
    },
  });
}
