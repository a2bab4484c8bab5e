#include "peers/common/memcached/client/commands.hpp"

#include <algorithm>
#include <cstring>
#include <string>

#include <openssl/sha.h>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/memcached/expiry.hpp"
#include "peers/common/memcached/writer.hpp"
#include "xseg/limits.hpp"

namespace memcached::client {
namespace {

using xseg::Command;
using xseg::Op;
using xseg::Seconds;

constexpr size_t kLongestLine = 512;
constexpr size_t kLongestEncodable = xseg::limits::kKeyBytes / 4 * 3;

std::string encoded_key(std::string_view key) {
  if (key.size() <= kLongestEncodable) return bytes::to_base64(key);
  std::string shorter(key.substr(0, kLongestEncodable));
  SHA256(reinterpret_cast<const unsigned char*>(key.data()), key.size(),
         reinterpret_cast<unsigned char*>(&shorter[shorter.size() - SHA256_DIGEST_LENGTH]));
  return bytes::to_base64(shorter);
}

// Writes a time as a relative one where possible, so that the server's clock need not match ours.
void write_time(Writer& line, std::string_view flag, Seconds time, Seconds now) {
  line << flag;
  if (time == xseg::kNever) {
    line << "0";
  } else if (time <= now) {
    line << "-1";
  } else {
    line << (time - now <= kLongestRelativeExpiry ? time - now
                                                  : std::min<Seconds>(time, INT32_MAX));
  }
}

// memcached applies flags in order, so `t` comes before the flags that change the expiry.
void write_get(Writer& line, const Command& command, Seconds now) {
  const bool wants_value = returns_value(command.op) && !command.has(xseg::kNoValue);
  line << (wants_value ? " v" : " s") << " f c t h l";
  if (is_plain_key(command.key)) line << " k";
  if (command.has(xseg::kNotARead)) line << " u";
  const bool refreshes = command.has(xseg::kCompete) && command.refresh_before > now;
  const bool refreshes_late = command.has(xseg::kRefreshByNewExpiry);
  if (refreshes && !refreshes_late) write_time(line, " R", command.refresh_before, now);
  if (command.op != Op::kGet) write_time(line, " T", command.expiry, now);
  if (refreshes && refreshes_late) write_time(line, " R", command.refresh_before, now);
  if (command.has(xseg::kCreate)) write_time(line, " N", command.create_expiry, now);
}

void write_store(Writer& line, const Command& command, Seconds now) {
  const bool joins = joins_value(command.op);
  line << (command.has(xseg::kWithSize) ? " c s" : " c");
  if (command.flags != 0) line << " F" << command.flags;
  if (command.expiry != xseg::kNever) write_time(line, " T", command.expiry, now);
  if (command.op == Op::kAdd) line << " ME";
  if (command.op == Op::kReplace) line << " MR";
  if (joins) line << (command.op == Op::kAppend ? " MA" : " MP");
  if (command.op == Op::kCompareAndSwap || (joins && command.has(xseg::kIfCas))) {
    line << " C" << command.cas;
  }
  if (command.op == Op::kCompareAndSwap && command.has(xseg::kInvalidate)) line << " I";
  if (joins && command.has(xseg::kCreate)) write_time(line, " N", command.create_expiry, now);
}

void write_change(Writer& line, const Command& command, Seconds now) {
  if (command.op != Op::kDelete) line << " v c t D" << command.delta;
  if (command.op == Op::kDecrement) line << " MD";
  if (command.op == Op::kDelete && command.has(xseg::kInvalidate)) line << " I";
  if (command.has(xseg::kEmptyValue)) line << " x F" << command.flags;
  if (command.has(xseg::kIfCas)) line << " C" << command.cas;
  if (command.has(xseg::kSetExpiry)) write_time(line, " T", command.expiry, now);
  if (!command.has(xseg::kCreate)) return;
  write_time(line << " J" << command.initial, " N", command.create_expiry, now);
}

void write_line(Writer& line, const Command& command, Seconds now) {
  const bool is_encoded = command.has(xseg::kMarkBinaryKey) || !is_plain_key(command.key);
  line << (only_inspects(command)      ? "me "
           : command.op <= Op::kTouch  ? "mg "
           : stores_value(command.op)  ? "ms "
           : command.op == Op::kDelete ? "md "
                                       : "ma ");
  if (is_encoded) {
    line << encoded_key(command.key);
  } else {
    line << command.key;
  }
  if (stores_value(command.op)) line << " " << command.value.size();
  if (is_encoded) line << " b";
  if (only_inspects(command)) return;
  if (command.has(xseg::kNewCas)) line << " E" << command.new_cas;
  if (command.op <= Op::kTouch) return write_get(line, command, now);
  if (stores_value(command.op)) return write_store(line, command, now);
  write_change(line, command, now);
}

}  // namespace

std::string login_command(std::string_view login) {
  return "set login 0 0 " + std::to_string(login.size()) + "\r\n" + std::string(login);
}

bool is_plain_key(std::string_view key) {
  constexpr uint64_t kOnes = 0x0101'0101'0101'0101;
  // Fast path: skip eight bytes at a time while none of them is a space or a control byte.
  for (uint64_t word = 0; key.size() >= sizeof word; key.remove_prefix(sizeof word)) {
    std::memcpy(&word, key.data(), sizeof word);
    if (((word - kOnes * (' ' + 1)) & ~word & kOnes * 0x80) != 0) break;
  }
  return std::ranges::none_of(
      key, [](char c) { return c == ' ' || c == '\n' || c == '\r' || c == '\0'; });
}

Requirement requirement_of(const Command& command) {
  if (command.has(xseg::kNewCas)) return {"E", {1, 6, 27}};
  if (command.has(xseg::kEmptyValue)) return {"x", {1, 6, 27}};
  if (command.has(xseg::kCreate) && joins_value(command.op)) return {"N", {1, 6, 20}};
  if (command.has(xseg::kWithSize)) return {"s", {1, 6, 20}};
  return {};
}

void write_command(bytes::ByteBuffer& out, const Command& command, Seconds now) {
  Writer line(out, kLongestLine + command.value.size());
  if (is_on_item(command.op)) {
    write_line(line, command, now);
    if (stores_value(command.op)) line << "\r\n" << command.value;
  } else if (command.op == Op::kFlush) {
    write_time(line, "flush_all ", command.expiry, now);
  } else {
    line << (command.op == Op::kPing ? "mn" : command.key);
  }
  line << "\r\n";
}

}  // namespace memcached::client
