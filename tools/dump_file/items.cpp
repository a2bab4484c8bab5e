#include "tools/dump_file/items.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/layout.hpp"
#include "xseg/limits.hpp"

namespace skerry::dump_file {

void Writer::add(const Item& item) {
  const ItemHeader header{.value_bytes = static_cast<uint32_t>(item.value.size()),
                          .flags = item.flags,
                          .expiry = item.expiry,
                          .key_bytes = static_cast<uint8_t>(item.key.size()),
                          .is_binary_key = static_cast<uint8_t>(item.is_binary_key)};
  pending_.append(bytes::bytes_of(header)).append(item.key).append(item.value);
  ++count_;
}

void Writer::flush() {
  size_t done = 0;
  for (; pending_.size() - done >= kBlockBytes; done += kBlockBytes)
    blocks_.write(std::string_view(pending_).substr(done, kBlockBytes));
  pending_.erase(0, done);
}

void Writer::finish() {
  flush();
  if (!pending_.empty()) blocks_.write(pending_);
  blocks_.write_end(count_);
}

std::optional<Reader::Entry> Reader::next(size_t largest_value) {
  if (is_at_end()) {
    if (count_ == blocks_.item_count()) return std::nullopt;
    blocks_.throw_damaged(
        fmt::format("it has {} items, and its end block counts {}", count_, blocks_.item_count()));
  }
  std::string header_bytes;
  take(sizeof(ItemHeader), &header_bytes);
  const auto header = bytes::read<ItemHeader>(header_bytes);
  if (header.key_bytes == 0 || header.key_bytes > xseg::limits::kKeyBytes ||
      header.value_bytes > xseg::limits::kValueBytes || header.is_binary_key > 1) {
    blocks_.throw_damaged("an item has an impossible header");
  }
  const bool is_too_large = header.value_bytes > largest_value;
  key_.clear();
  value_.clear();
  take(header.key_bytes, &key_);
  take(header.value_bytes, is_too_large ? nullptr : &value_);
  ++count_;
  return Entry{{key_, value_, header.flags, header.expiry, header.is_binary_key != 0},
               is_too_large};
}

bool Reader::is_at_end() {
  if (rest_.empty() && !has_ended_) {
    rest_ = blocks_.next();
    has_ended_ = rest_.empty();
  }
  return has_ended_;
}

void Reader::take(size_t bytes, std::string* out) {
  while (bytes != 0) {
    if (is_at_end()) blocks_.throw_damaged("the end block comes in the middle of an item");
    const std::string_view part = rest_.substr(0, bytes);
    if (out != nullptr) out->append(part);
    rest_.remove_prefix(part.size());
    bytes -= part.size();
  }
}

}  // namespace skerry::dump_file
