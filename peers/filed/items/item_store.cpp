#include "peers/filed/items/item_store.hpp"

namespace filed {
namespace {

using items::Change;

// The ledger is written once for so many CAS values.
constexpr uint64_t kCasStep = uint64_t{1} << 30;

}  // namespace

// Room is made with no lock held, and the command is then judged again.
struct ItemStore::Attempt {
  ItemFiles::Place place;
  xseg::Result result{};
  int64_t room_held = 0;
  int64_t room_wanted = 0;
  bool lacks_room = false;
  bool must_sync = false;
};

ItemStore::ItemStore(Root& root, Space& space, const ItemRules& rules, bool syncs,
                     const xseg::Segment& segment)
    : root_(root),
      space_(space),
      rules_(rules),
      segment_(segment),
      files_(root, space, syncs),
      last_cas_(std::max(root.ledger().cas_ceiling, static_cast<uint64_t>(segment.now_ns()))),
      flush_at_(root.ledger().flush_at),
      flushed_up_to_(root.ledger().flushed_up_to),
      reaper_(files_, segment, [this](const ItemHeader& header) { return end_of(header); }) {
  if (make_room(1)) space.add(-1);  // The bound may be lower than it was.
}

xseg::Result ItemStore::execute(xseg::Request& request) {
  Attempt current{ItemFiles::place_of(request.key())};
  const bool was_flush_planned = flush_at_ != xseg::kNever;
  for (attempt(request, current); current.result.status == Status::kPending;
       attempt(request, current)) {
    current.lacks_room = !make_room(current.room_wanted);
    if (!current.lacks_room) current.room_held += current.room_wanted;
  }
  space_.add(-current.room_held);
  const Status synced = current.must_sync ? files_.sync(current.place) : Status::kOk;
  if (synced != Status::kOk) return {.status = synced};
  if (was_flush_planned || flush_at_ != xseg::kNever) current.result.marks |= xseg::kKeepNoCopy;
  return current.result;
}

Status ItemStore::flush_at(xseg::Seconds when) {
  if (const Status status = flush_if_due(); status != Status::kOk) return status;
  const std::lock_guard lock(ledger_mutex_);
  return when > segment_.now() ? save_flush(when, flushed_up_to_)
                               : save_flush(xseg::kNever, last_cas_);
}

bool ItemStore::make_room(int64_t bytes) {
  while (!space_.try_to_take(bytes)) {
    if (rules_.never_evicts || bytes > space_.bound() || !reaper_.evict()) return false;
  }
  return true;
}

void ItemStore::attempt(xseg::Request& request, Attempt& attempt) {
  const xseg::Command command = request.command();
  const std::lock_guard lock(files_.lock_of(attempt.place));
  ItemFiles::Item item;
  Status found = flush_if_due();
  // A set needs nothing of the old item, so it also replaces one that cannot be read.
  const bool is_plain_set =
      command.op == xseg::Op::kSet && command.value.size() <= rules_.largest_value;
  if (found == Status::kOk) {
    found = is_plain_set ? Status::kNotFound : look_up(command.key, attempt.place, item);
  }
  if (found != Status::kOk) item = {};
  xseg::Result& result = attempt.result = {.status = found};
  if (found != Status::kOk && found != Status::kNotFound) return;

  const items::ItemState state{item.header.flags, item.header.expiry, shown(item.cas),
                               item.value.size(), item.value,         item.header.marks};
  const items::Effect effect =
      items::effect_of(command, found == Status::kOk ? &state : nullptr, rules_.largest_value);
  const bool gives_value = returns_value(command.op) && !command.has(xseg::kNoValue);
  if (gives_value && item.value.size() > request.room().size()) {
    result = {.status = Status::kNeedsRoom, .number = item.value.size()};
    return;
  }
  result = items::result_of(command, state, effect,
                            found == Status::kOk ? item.header.written : segment_.now());
  // An eviction is not synced, so a delete that finds nothing has to be.
  attempt.must_sync |= effect.change != Change::kNone || command.op == xseg::Op::kDelete;
  if (effect.change != Change::kNone) {
    request.forbid_repeat();
    if (const Status status = change(command, effect, item, attempt); status != Status::kOk) {
      // A set that fails must not leave the older value to be read.
      if (status != Status::kPending && command.op == xseg::Op::kSet) files_.remove(attempt.place);
      result = {.status = status};
      return;
    }
  }
  if (gives_value) {
    char* const room = request.room().data();
    result.value = {room, item.value.copy(room, item.value.size())};
  }
}

// kPending asks for room.
Status ItemStore::change(const xseg::Command& command, const items::Effect& effect,
                         const ItemFiles::Item& old, Attempt& attempt) {
  if (effect.change == Change::kErase) return files_.remove(attempt.place);
  ItemHeader header = old.header;
  header.expiry = effect.expiry;
  header.marks = effect.marks;
  header.written = segment_.now();
  std::string joined;
  std::string_view value = old.value;
  if (effect.change == Change::kStore) {
    attempt.result.flags = header.flags = effect.flags;
    value = effect.new_bytes(command);
    if (effect.old_value == items::OldValue::kFirst) value = joined.append(old.value).append(value);
    if (effect.old_value == items::OldValue::kLast) value = joined.append(value).append(old.value);
  }
  const bool is_new_version = effect.change != Change::kAmend;
  if (is_new_version) header.has_own_cas = effect.cas.has_value();
  const int64_t growth =
      files_.growth_for(attempt.place, header, command.key.size() + value.size());
  attempt.room_wanted = growth - attempt.room_held;
  if (!space_.try_to_take(attempt.room_wanted)) {
    return attempt.lacks_room ? Status::kNoSpace : Status::kPending;
  }
  attempt.room_held = growth;
  Status status = is_new_version ? issue_cas(header.sequence) : Status::kOk;
  const uint64_t cas = is_new_version ? effect.cas.value_or(header.sequence) : old.cas;
  if (status == Status::kOk) status = files_.save(attempt.place, header, cas, command.key, value);
  if (status != Status::kOk) return status;
  attempt.room_held = 0;
  attempt.result.cas = shown(cas);
  reaper_.expect(attempt.place.folder, end_of(header));
  return Status::kOk;
}

Status ItemStore::look_up(std::string_view key, const ItemFiles::Place& place,
                          ItemFiles::Item& item) {
  const Status status = files_.load(place, key, item);
  const bool is_gone = xtypes::has_expired(end_of(item.header), segment_.now());
  return status == Status::kOk && is_gone ? Status::kNotFound : status;
}

// A planned flush that is due is saved before any later item is, and then withdrawn.
xseg::Seconds ItemStore::end_of(const ItemHeader& header) const {
  const xseg::Seconds planned = flush_at_;
  if (header.sequence <= flushed_up_to_) return xseg::kLongAgo;
  const bool both = planned != xseg::kNever && header.expiry != xseg::kNever;
  return both ? std::min(planned, header.expiry) : std::max(planned, header.expiry);
}

Status ItemStore::issue_cas(uint64_t& cas) {
  const std::lock_guard lock(ledger_mutex_);
  if (last_cas_ >= root_.ledger().cas_ceiling) {
    Ledger ledger = root_.ledger();
    ledger.cas_ceiling = last_cas_ + kCasStep;
    if (const Status status = root_.save(ledger); status != Status::kOk) return status;
  }
  cas = ++last_cas_;
  return Status::kOk;
}

Status ItemStore::flush_if_due() {
  if (!xtypes::has_expired(flush_at_, segment_.now())) return Status::kOk;
  const std::lock_guard lock(ledger_mutex_);
  if (!xtypes::has_expired(flush_at_, segment_.now())) return Status::kOk;
  return save_flush(xseg::kNever, last_cas_);
}

Status ItemStore::save_flush(xseg::Seconds planned, uint64_t up_to) {
  Ledger ledger = root_.ledger();
  ledger.flush_at = planned;
  ledger.flushed_up_to = up_to;
  ledger.cas_ceiling = std::max(ledger.cas_ceiling, up_to);
  if (const Status status = root_.save(ledger); status != Status::kOk) return status;
  flushed_up_to_ = up_to;
  flush_at_ = planned;
  reaper_.expect_everywhere(planned == xseg::kNever ? xseg::kLongAgo : planned);
  return Status::kOk;
}

}  // namespace filed
