#include "peers/frontend/handover/format.hpp"

#include <cstring>
#include <utility>

namespace frontend::handover {
namespace {

struct Header {
  uint32_t version;
  uint32_t kind;
  uint64_t size;
};
static_assert(sizeof(Header) == 16 && offsetof(Header, version) == 0);

// With Reader, so that a walk states each layout once.
class Writer {
 public:
  template <typename Number>
  void number(Number value) {
    bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
  }
  template <typename Choice>
  void choice(Choice value, Choice /*last*/) {
    number(static_cast<uint8_t>(value));
  }
  void text(const std::string& value) {
    number(uint64_t{value.size()});
    bytes += value;
  }

  std::string bytes;
};

// After a failure it reads nothing more.
class Reader {
 public:
  explicit Reader(std::string_view bytes) : rest_(bytes) {}

  template <typename Number>
  void number(Number& value) {
    const std::string_view bytes = take(sizeof value);
    if (!has_failed_) std::memcpy(&value, bytes.data(), sizeof value);
  }
  template <typename Choice>
  void choice(Choice& value, Choice last) {
    uint8_t byte = 0;
    number(byte);
    has_failed_ |= byte > static_cast<uint8_t>(last);
    if (!has_failed_) value = static_cast<Choice>(byte);
  }
  void text(std::string& value) {
    uint64_t size = 0;
    number(size);
    value = take(size);
  }

  bool has_more() const { return !has_failed_ && !rest_.empty(); }
  bool has_read_all() const { return !has_failed_ && rest_.empty(); }

 private:
  std::string_view take(uint64_t size) {
    has_failed_ |= size > rest_.size();
    if (has_failed_) return {};
    return std::exchange(rest_, rest_.substr(size)).substr(0, size);
  }

  std::string_view rest_;
  bool has_failed_ = false;
};

void walk_bookmark(auto& bytes, auto& bookmark) {
  bytes.choice(bookmark.standing.protocol, memcached::Protocol::kBinary);
  bytes.choice(bookmark.standing.is_logged_in, true);
  bytes.number(bookmark.standing.to_discard);
  bytes.choice(bookmark.is_over, true);
  bytes.number(bookmark.last_active);
  bytes.text(bookmark.input);
  bytes.text(bookmark.output);
}

void walk_change(auto& bytes, auto& name, auto& change) {
  bytes.text(name);
  bytes.number(change.value);
  bytes.number(change.when);
}

template <size_t Kind = 0>
std::optional<Message> blank_message(uint32_t kind) {
  if constexpr (Kind == std::variant_size_v<Message>) {
    return std::nullopt;
  } else {
    return kind == Kind ? Message(std::in_place_index<Kind>) : blank_message<Kind + 1>(kind);
  }
}

std::optional<Message> decode(uint32_t kind, std::string_view body) {
  std::optional<Message> message = blank_message(kind);
  if (!message) return std::nullopt;
  Reader reader(body);
  if (auto* const bookmark = std::get_if<Bookmark>(&*message)) walk_bookmark(reader, *bookmark);
  if (auto* const changes = std::get_if<Changes>(&*message)) {
    while (reader.has_more()) {
      std::string name;
      Adjustments::Change change{};
      walk_change(reader, name, change);
      (*changes)[name] = change;
    }
  }
  if (!reader.has_read_all()) return std::nullopt;
  return message;
}

}  // namespace

std::string encode(const Message& message) {
  Writer writer{std::string(sizeof(Header), '\0')};
  if (const auto* const bookmark = std::get_if<Bookmark>(&message))
    walk_bookmark(writer, *bookmark);
  if (const auto* const changes = std::get_if<Changes>(&message)) {
    for (const auto& [name, change] : *changes) walk_change(writer, name, change);
  }
  const Header header{kVersion, static_cast<uint32_t>(message.index()),
                      writer.bytes.size() - sizeof(Header)};
  std::memcpy(writer.bytes.data(), &header, sizeof header);
  return std::move(writer.bytes);
}

std::optional<Message> Decoder::add(std::string_view packet) {
  if (fault_ != Fault::kNone || (missing_ == 0 && !start(packet))) return std::nullopt;
  std::optional<Message> message;
  if (packet.size() <= missing_) {
    body_ += packet;
    missing_ -= packet.size();
    if (missing_ != 0) return std::nullopt;
    message = decode(kind_, std::exchange(body_, {}));
  }
  if (!message) fault_ = Fault::kMalformed;
  return message;
}

bool Decoder::start(std::string_view& packet) {
  Header header{.version = kVersion, .kind = 0, .size = 0};
  const size_t size = packet.copy(reinterpret_cast<char*>(&header), sizeof header);
  if (size < sizeof header) fault_ = Fault::kMalformed;
  if (header.version != kVersion) fault_ = Fault::kOtherVersion;
  packet.remove_prefix(size);
  kind_ = header.kind;
  missing_ = header.size;
  return fault_ == Fault::kNone;
}

}  // namespace frontend::handover
