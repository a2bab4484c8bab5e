#include "peers/scriptd/document.hpp"

#define XXH_INLINE_ALL
#include <algorithm>
#include <array>
#include <utility>

#include <boost/endian/arithmetic.hpp>
#include <xxhash.h>

#include "peers/common/bytes/layout.hpp"

namespace scriptd {
namespace {

using FieldEnd = boost::endian::little_uint32_t;

constexpr std::array<char, 3> kMagic{'S', 'K', 'O'};
constexpr size_t kBytesOfAChange = 160;

struct Header {
  std::array<char, 3> magic;
  uint8_t version;
  boost::endian::little_uint32_t count;
  boost::endian::little_uint64_t checksum;
};

uint64_t checksum_of(std::string_view document, size_t count) {
  document.remove_prefix(sizeof(Header));
  return XXH3_64bits_withSeed(document.data(), document.size(), count);
}

// Whether each field is long enough for its name, and the last field ends where the bytes end.
bool fields_fit(std::string_view ends, std::string_view fields) {
  size_t start = 0;
  for (size_t at = 0; at < ends.size(); at += sizeof(FieldEnd)) {
    const size_t end = bytes::read<FieldEnd>(ends, at);
    if (end <= start || end > fields.size()) return false;
    const auto name_size = static_cast<uint8_t>(fields[start]);
    if (name_size == 0 || name_size >= end - start) return false;
    start = end;
  }
  return start == fields.size();
}

// Names are short, and mostly differ early, so a call of `memcmp` would cost more.
bool is_less(std::string_view a, std::string_view b) {
  const auto [in_a, in_b] = std::ranges::mismatch(a, b);
  return in_b != b.end() &&
         (in_a == a.end() || static_cast<uint8_t>(*in_a) < static_cast<uint8_t>(*in_b));
}

size_t bytes_of_field(std::string_view name, std::optional<std::string_view> value) {
  return value ? 1 + name.size() + value->size() : 0;
}

}  // namespace

Document::Error Document::open(std::string_view bytes) {
  static_assert(sizeof(Header) == kHeaderBytes && sizeof(FieldEnd) == kEndBytes);
  if (bytes.size() < sizeof(Header)) return Error::kDamaged;
  const auto header = bytes::read<Header>(bytes);
  if (header.magic != kMagic) return Error::kDamaged;
  if (header.version != kVersion) return Error::kOtherVersion;
  const size_t count = header.count;
  const size_t fields_at = kHeaderBytes + count * kEndBytes;
  if (fields_at > bytes.size() || header.checksum != checksum_of(bytes, count) ||
      !fields_fit(bytes.substr(kHeaderBytes, count * kEndBytes), bytes.substr(fields_at))) {
    return Error::kDamaged;
  }
  bytes_ = bytes;
  stored_count_ = count;
  totals_ = kept_totals_ = {count, bytes.size() - fields_at};
  return Error::kNone;
}

std::optional<std::string_view> Document::find(std::string_view name) const {
  const auto change = changes_.find(name);
  if (change == changes_.end()) return stored_value(lower_bound(name), name);
  return change->second.value;
}

std::optional<Document::Field> Document::after(std::string_view name) const {
  size_t index = lower_bound(name);
  if (stored_value(index, name)) ++index;
  for (auto next = changes_.upper_bound(name); next != changes_.end(); ++next) {
    const Change& change = next->second;
    if (index < change.index) break;
    if (change.value) return Field{next->first, *change.value};
    if (change.replaces) ++index;
  }
  return index < stored_count_ ? std::optional(stored(index)) : std::nullopt;
}

void Document::put(std::string_view name, std::optional<std::string_view> value) {
  assert(!name.empty() && name.size() <= kLongestName);
  auto entry = changes_.lower_bound(name);
  if (entry == changes_.end() || entry->first != name) {
    const size_t index = lower_bound(name);
    const std::optional<std::string_view> old = stored_value(index, name);
    if (old == value) return;
    entry = changes_.emplace_hint(entry, name,
                                  Change{std::optional<std::string>(old), index, old.has_value()});
    change_bytes_ += kBytesOfAChange + name.size();
  }
  Change& change = entry->second;
  if (change.value == value) return;
  totals_.count = totals_.count + (value ? 1 : 0) - (change.value ? 1 : 0);
  totals_.field_bytes += bytes_of_field(name, value) - bytes_of_field(name, change.value);
  if (std::exchange(change.is_kept, false)) undos_.push_back({&change, std::move(change.value)});
  change.value = std::optional<std::string>(value);
}

bool Document::keep() {
  const bool had_any = !undos_.empty();
  for (const Undo& undo : undos_) undo.change->is_kept = true;
  undos_.clear();
  kept_totals_ = totals_;
  return had_any;
}

void Document::undo() {
  for (Undo& undo : undos_) undo.change->value = std::move(undo.value);
  totals_ = kept_totals_;
  keep();
}

void Document::write(std::span<char> out) const {
  assert(out.size() == size());
  char* ends = out.data() + kHeaderBytes;
  char* const fields = ends + totals_.count * kEndBytes;
  size_t used = 0;
  const auto append = [&](std::string_view bytes) {
    used += bytes.copy(fields + used, bytes.size());
  };
  const auto end_field = [&ends](size_t end) {
    ends += bytes::bytes_of(FieldEnd(static_cast<uint32_t>(end))).copy(ends, kEndBytes);
  };
  size_t index = 0;
  const auto copy_stored = [&](size_t end) {
    if (index == end) return;
    const size_t shift = used - start_of(index);
    append(stored_fields(index, end));
    while (index < end) end_field(start_of(++index) + shift);
  };
  for (const auto& [name, change] : changes_) {
    copy_stored(change.index);
    if (change.replaces) ++index;
    if (!change.value) continue;
    fields[used++] = static_cast<char>(name.size());
    append(name);
    append(*change.value);
    end_field(used);
  }
  copy_stored(stored_count_);
  const Header header{kMagic, kVersion, static_cast<uint32_t>(totals_.count),
                      checksum_of({out.data(), out.size()}, totals_.count)};
  bytes::bytes_of(header).copy(out.data(), sizeof header);
}

std::string Document::to_bytes() const {
  std::string bytes(size(), '\0');
  write(bytes);
  return bytes;
}

void Document::compact() {
  assert(undos_.empty());
  bytes_ = to_bytes();
  stored_count_ = totals_.count;
  changes_.clear();
  change_bytes_ = 0;
}

size_t Document::start_of(size_t index) const {
  if (index == 0) return 0;
  return bytes::read<FieldEnd>(bytes_, kHeaderBytes + (index - 1) * kEndBytes);
}

std::string_view Document::stored_fields(size_t first, size_t end) const {
  const size_t start = start_of(first);
  return {&bytes_[kHeaderBytes + stored_count_ * kEndBytes + start], start_of(end) - start};
}

Document::Field Document::stored(size_t index) const {
  const std::string_view field = stored_fields(index, index + 1);
  const size_t name_size = static_cast<uint8_t>(field.front());
  return {field.substr(1, name_size), field.substr(1 + name_size)};
}

// Returns the index of the first stored field whose name is not less. `open` does not check that
// the names are sorted. Even if they are not, a greater name never gets a lower index.
size_t Document::lower_bound(std::string_view name) const {
  size_t low = 0;
  for (size_t high = stored_count_; low < high;) {
    const size_t middle = (low + high) / 2;
    if (is_less(stored(middle).name, name)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

std::optional<std::string_view> Document::stored_value(size_t index, std::string_view name) const {
  if (index == stored_count_) return std::nullopt;
  const Field field = stored(index);
  return field.name == name ? std::optional(field.value) : std::nullopt;
}

}  // namespace scriptd
