#include "peers/scriptd/housekeeping.hpp"

#include "xseg/log.hpp"

namespace scriptd {
namespace {

Xjob<> renew_if_bloated(Workshop& shop, const Library::Entry& entry, Script& script) {
  if (!script.strand().is_running() && !script.may_be_bloated()) co_return;
  bool is_bloated = false;
  co_await shop.steps->run(script.strand(), [&](int64_t) { is_bloated = script.is_bloated(); });
  if (!is_bloated) co_return;
  xseg::log(xseg::Level::kWarning,
            entry.name + ".lua keeps too much memory, so it is loaded afresh");
  Strand loading;
  std::optional<Library::Entry> fresh;
  co_await shop.steps->run(
      loading, [&](int64_t) { fresh = Library::load(entry.name, entry.text, shop.budget); });
  if (fresh) shop.library.renew(std::move(*fresh));
}

}  // namespace

Xjob<> tidy_scripts(Workshop& shop) {
  if (std::vector<std::shared_ptr<Script>> unused = shop.library.take_unused(); !unused.empty()) {
    Strand freeing;
    co_await shop.steps->run(freeing, [&](int64_t) { unused.clear(); });
  }
  const std::vector<Library::Entry> entries = shop.library.entries();
  for (const Library::Entry& entry : entries) {
    for (size_t copy = 0; copy < 2; ++copy) {
      Script* const script = (copy == 0 ? entry.for_calls : entry.for_hooks).get();
      if (script == nullptr) continue;
      Xjob<> renewing = renew_if_bloated(shop, entry, *script);
      co_await renewing;
    }
  }
}

}  // namespace scriptd
