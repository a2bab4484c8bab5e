// Fuzzes the link's parser. It must yield the same events however the input is split, and only
// messages that are within the limits. No mutation would pass a checksum, so the input is also
// tried as the bodies of frames with valid headers.

#include <cstdlib>

#include "peers/synapsed/messages.hpp"
#include "peers/synapsed/parser.hpp"

namespace {

namespace wire = synapsed::wire;
using Kind = synapsed::Parser::Kind;

constexpr size_t kLargestValue = 600;

void require(bool holds) {
  if (!holds) std::abort();
}

// A Hello and a Heartbeat, and then frames that each take one byte for their type and class, and
// one for their size.
std::string framed(std::string_view input, uint16_t version) {
  std::string stream(wire::bytes_of(wire::Preamble{.highest = version}));
  uint64_t number = 0;
  const auto add = [&](wire::FrameType type, unsigned traffic, std::string_view body) {
    stream += wire::bytes_of(
        wire::FrameHeader::of(type, static_cast<xseg::Traffic>(traffic), number++, body, {}));
    stream += body;
  };
  add(wire::FrameType::kHello, 0, std::string(sizeof(wire::Hello) + 1, 'h'));
  add(wire::FrameType::kHeartbeat, 0, std::string(sizeof(wire::Heartbeat), 0));
  while (input.size() >= 2) {
    const auto choice = static_cast<uint8_t>(input[0]);
    const std::string_view body = input.substr(2, static_cast<uint8_t>(input[1]));
    add(choice < 128 ? wire::FrameType::kData : static_cast<wire::FrameType>(choice / 8 % 8),
        choice % 8, body);
    input.remove_prefix(2 + body.size());
  }
  return stream;
}

void use(const synapsed::Parser::Event& event, synapsed::ClockOffset& offset) {
  if (event.kind == Kind::kHeartbeat) {
    const auto heartbeat = wire::read<wire::Heartbeat>(event.bytes);
    offset.note_their_lag(heartbeat.lag_ns);
    offset.note_timestamp(heartbeat.clock_ns, 1'800'000'000'000'000'000);
  } else if (event.kind == Kind::kRequest) {
    const synapsed::LinkRequest request = synapsed::request_in(event.bytes);
    const xseg::Command command = request.command();
    const size_t room = request.room;
    require(command.key.size() <= 250 && command.value.size() <= room && room <= kLargestValue &&
            wire::index_of(event.traffic) < wire::kClasses);
  } else if (event.kind == Kind::kReply) {
    const xseg::Result result = synapsed::result_in(event.bytes, offset);
    require(result.status != xseg::Status::kPending && result.value.size() <= kLargestValue &&
            synapsed::with_our_times(result.value, offset).size() <= result.value.size());
  }
}

std::string events_of(std::string_view stream, size_t piece_size) {
  synapsed::Parser parser(kLargestValue);
  synapsed::ClockOffset offset;
  bytes::ByteBuffer input;
  std::string events;
  for (size_t start = 0; start < stream.size(); start += piece_size) {
    input.append(stream.substr(start, piece_size));
    for (synapsed::Parser::Event event; (event = parser.next(input)).kind != Kind::kNothing;) {
      events += {static_cast<char>(event.kind), static_cast<char>(event.traffic)};
      events += event.bytes;
      if (event.kind == Kind::kFault) return events;
      use(event, offset);
    }
    require(parser.wanted() <= sizeof(wire::FrameHeader) + wire::kFrameBytes);
  }
  return events;
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  const std::string input(data, size);
  for (const std::string& stream : {input, framed(input, 1), framed(input, 2)})
    require(events_of(stream, 1) == events_of(stream, stream.size()));
  return 0;
}
