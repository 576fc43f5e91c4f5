import { expect, test } from "vitest";
import { networkOf } from "./client-network.ts";

test.each([
  ["192.0.2.1", "192.0.2.1"],
  ["2001:DB8:0:7:1:2:3:4", "2001:db8:0:7"],
  ["2001:db8::1", "2001:db8:0:0"],
  ["2001::7:1:2:3:4", "2001:0:0:7"],
  ["::ffff:192.0.2.1", "::ffff:c000:201"],
])("%s counts as %s", (address, network) => expect(networkOf(address)).toBe(network));
