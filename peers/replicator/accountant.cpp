#include "peers/replicator/accountant.hpp"

#include <cmath>

#include "peers/common/ring/hash.hpp"

namespace replicator {
namespace {

// As much of `total` as `part` is of `whole`.
uint64_t share_of(uint64_t total, uint64_t part, uint64_t whole) {
  if (whole == 0) return 0;
  const double share = static_cast<double>(part) / static_cast<double>(whole);
  return static_cast<uint64_t>(std::llround(static_cast<double>(total) * share));
}

}  // namespace

bool Accountant::answers(const xseg::Request& request) {
  return request.op() == xseg::Op::kScan ||
         (request.op() == xseg::Op::kControl && request.key() == items::kStatsTopic);
}

void Accountant::take(xseg::Request request) {
  if (request.op() == xseg::Op::kScan) return shop_.loop.spawn(mark_backups(std::move(request)));
  waiting_.push_back(std::move(request));
  if (!std::exchange(is_answering_, true)) shop_.loop.spawn(answer_waiting());
}

Xjob<> Accountant::answer_waiting() {
  while (!waiting_.empty()) {
    std::vector<xseg::Request> asked = std::exchange(waiting_, {});
    const std::optional<items::Stats> figures = co_await own_figures();
    const xseg::Status status = figures ? xseg::Status::kOk : xseg::Status::kUnavailable;
    const std::string text = figures ? figures->text() : "";
    for (xseg::Request& request : asked) shop_.respond(std::move(request), status, text);
  }
  is_answering_ = false;
}

Xjob<std::optional<items::Stats>> Accountant::own_figures() {
  std::optional<items::Stats> held = co_await chores_.figures();
  if (!held) co_return std::nullopt;
  items::Stats& figures = *held;
  const std::optional<ring::Range> own = shop_.view().range;
  uint64_t backup_items = own ? 0 : figures["items"];
  uint64_t backup_bytes = own ? 0 : figures["item_bytes"];
  if (const std::optional<ring::Range> others = own ? own->rest() : std::nullopt) {
    const bool has_sample = co_await take_sample(*others, figures["items"]);
    if (!has_sample) co_return std::nullopt;
    const Chores::Sample& sample = last_.sample;
    backup_items = share_of(figures["items"], sample.within, sample.seen);
    backup_bytes = share_of(figures["item_bytes"], sample.within_bytes, sample.seen_bytes);
  }
  figures.set("scope", static_cast<uint64_t>(items::Scope::kRingNode));
  figures.set("items", figures["items"] - backup_items);
  figures.set("item_bytes", figures["item_bytes"] - backup_bytes);
  figures.set("backup_items", backup_items);
  figures.set("backup_bytes", backup_bytes);
  const xseg::Binding& binding = shop_.loop.binding();
  figures.set("stored", xseg::Totals(binding.control(), binding.record().port)[Counter("stores")]);
  co_return held;
}

// Whether `last_` is now good for that range, in a cache of so many items.
Xjob<bool> Accountant::take_sample(ring::Range range, uint64_t items) {
  if (items > kSampledItems && !last_.sample.is_whole && last_.range == range &&
      shop_.now() < last_.good_until)
    co_return true;
  const std::optional<Chores::Sample> sample = co_await chores_.sample(range, kSampledItems);
  if (sample) last_ = {range, *sample, shop_.now() + kSampleLife};
  co_return sample.has_value();
}

Xjob<> Accountant::mark_backups(xseg::Request scan) {
  const std::span<char> room = scan.room();
  const xseg::Result result = co_await shop_.loop.calls().pass_on(scan);
  if (result.status != xseg::Status::kOk) co_return;
  const std::string page =
      items::ScanPage::amended(result.value, [&](items::ScannedItem& item, std::string_view key) {
        item.is_backup = ring::lies_in(ring::hash_of(key), shop_.view().range) ? 0 : 1;
      });
  page.copy(room.data(), room.size());
}

}  // namespace replicator
