// The part of node:crypto that vouchers use. Node's own types cannot be loaded beside the Workers runtime's.
declare module "node:crypto" {
  export interface KeyObject {
    readonly type: string;
  }
  export function createSecretKey(key: Uint8Array): KeyObject;
  export function createCipheriv(
    algorithm: "aes-256-gcm",
    key: KeyObject,
    nonce: Uint8Array,
  ): { update(text: string, encoding: "utf8"): Uint8Array; final(): Uint8Array; getAuthTag(): Uint8Array };
  export function createDecipheriv(
    algorithm: "aes-256-gcm",
    key: KeyObject,
    nonce: Uint8Array,
    options: { authTagLength: number },
  ): { setAuthTag(tag: Uint8Array): void; update(bytes: Uint8Array): Uint8Array; final(): Uint8Array };
}
