import { coordinatorOf } from "../../../coordinator/index.ts";
import type { Actor } from "../../../schema/access.ts";
import type { ProviderItem } from "../../../schema/admin.ts";
import type { EdgeBindings, EdgeContext } from "../../env.ts";
import { changeCatalogue } from "../catalogue/change.ts";
import type { StoredCatalogue, StoredProvider } from "../catalogue/snapshot.ts";
import { providerItemOf } from "../provider-items.ts";
import { isTheirs, noSuchProvider, providerInPath } from "./own-hosts.ts";

type Made = StoredProvider | Promise<StoredProvider>;

export async function saveProvider(
  bindings: EdgeBindings,
  make: (draft: StoredCatalogue) => Made,
): Promise<ProviderItem> {
  const { result } = await changeCatalogue(bindings, {
    async edit(draft) {
      const provider = await make(draft);
      draft.providers.set(provider.id, provider);
      return provider;
    },
  });
  return await providerItemOf(bindings, result);
}

/** Changes the provider in the path. `edit` sees it as it is within the transaction. */
export async function editProvider(
  c: EdgeContext,
  actor: Actor,
  edit: (provider: StoredProvider, draft: StoredCatalogue) => Made,
): Promise<ProviderItem> {
  const { id } = await providerInPath(c, actor);
  return await saveProvider(c.env, (draft) => {
    const provider = draft.providers.get(id);
    if (!isTheirs(actor, provider)) throw noSuchProvider();
    return edit(provider, draft);
  });
}

export async function removeProvider(
  bindings: EdgeBindings,
  { id, name, kind }: StoredProvider,
): Promise<{ id: string; name: string }> {
  // The row goes last, so that a removal which fails half-way can be asked for again.
  if (kind === "host") await coordinatorOf(bindings, id).remove();
  await changeCatalogue(bindings, { edit: (draft) => draft.providers.delete(id) });
  return { id, name };
}
