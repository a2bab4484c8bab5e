#include "peers/synapsed/wire.hpp"

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>
#ifdef __x86_64__
#include <xxh_x86dispatch.h>  // Redirects the calls to the widest vectors that the CPU has.
#endif

namespace synapsed::wire {
namespace {

uint16_t check_of(const FrameHeader& header) {
  return static_cast<uint16_t>(XXH3_64bits(&header, offsetof(FrameHeader, header_check)));
}

uint64_t check_of(uint64_t number, std::string_view body, std::string_view more) {
  if (more.empty()) return XXH3_64bits_withSeed(body.data(), body.size(), number);
  XXH3_state_t state;
  XXH3_INITSTATE(&state);
  XXH3_64bits_reset_withSeed(&state, number);
  XXH3_64bits_update(&state, body.data(), body.size());
  XXH3_64bits_update(&state, more.data(), more.size());
  return XXH3_64bits_digest(&state);
}

}  // namespace

FrameHeader FrameHeader::of(FrameType type, xseg::Traffic traffic, uint64_t number,
                            std::string_view body, std::string_view more) {
  FrameHeader header{static_cast<uint32_t>(body.size() + more.size()), type, traffic, 0,
                     check_of(number, body, more)};
  header.header_check = check_of(header);
  return header;
}

bool FrameHeader::is_intact() const { return header_check == check_of(*this); }

bool FrameHeader::fits(uint64_t number, std::string_view body) const {
  return body_check == check_of(number, body, {});
}

}  // namespace synapsed::wire
