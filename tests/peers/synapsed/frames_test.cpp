// A FrameWriter and a Parser, joined by a socket with a small buffer.

#include <sys/epoll.h>

#include <gmock/gmock.h>

#include "peers/synapsed/frame_writer.hpp"
#include "peers/synapsed/messages.hpp"
#include "peers/synapsed/parser.hpp"
#include "tests/draws.hpp"

namespace synapsed {
namespace {

using testing::HasSubstr;
using xseg::Traffic;

constexpr size_t kLargestOnLink = size_t{1} << 20;

class Frames : public testing::Test {
 protected:
  Frames() {
    writer.send_now(wire::FrameType::kHello, std::string(sizeof(wire::Hello), '\0'), "name");
    writer.send_now(wire::FrameType::kHeartbeat, std::string(sizeof(wire::Heartbeat), '\0'));
  }

  static std::array<int, 2> small_sockets() {
    std::array<int, 2> fds{};
    const int size = 8192;
    EXPECT_EQ(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds.data()), 0);
    EXPECT_EQ(::setsockopt(fds[0], SOL_SOCKET, SO_SNDBUF, &size, sizeof size), 0);
    return fds;
  }

  uint64_t add(Traffic traffic, const std::string& value) {
    LinkRequest set = LinkRequest::of({.op = xseg::Op::kSet, .key = "key", .value = value});
    set.room = static_cast<uint32_t>(value.size());
    return writer.add(traffic, RequestHeader(set).bytes(), set.key, value);
  }

  // Runs one round of both sides, and returns the bytes that crossed.
  std::string carry() {
    sender.note(EPOLLOUT);
    writer.flush();
    receiver.note(EPOLLIN);
    bytes::ByteBuffer bytes;
    while (receiver.can_read()) receiver.read(bytes, 0);
    return std::string(bytes.view());
  }
  std::string carry_all() {
    std::string all;
    for (std::string more; !(more = carry()).empty();) all += more;
    return all;
  }

  struct Parsed {
    std::vector<std::pair<Traffic, std::string>> values;
    std::string fault;
  };
  static Parsed parse(std::string_view stream, size_t piece_size = SIZE_MAX) {
    Parser parser(kLargestOnLink);
    bytes::ByteBuffer input;
    Parsed parsed;
    for (size_t start = 0; start < stream.size() && parsed.fault.empty(); start += piece_size) {
      input.append(stream.substr(start, piece_size));
      for (Parser::Event event;
           parsed.fault.empty() && (event = parser.next(input)).kind != Parser::Kind::kNothing;) {
        if (event.kind == Parser::Kind::kFault) parsed.fault = event.bytes;
        if (event.kind == Parser::Kind::kRequest)
          parsed.values.emplace_back(event.traffic, request_in(event.bytes).value);
      }
    }
    return parsed;
  }

  std::array<int, 2> fds = small_sockets();
  net::Stream sender{xseg::Fd(fds[0])};
  net::Stream receiver{xseg::Fd(fds[1])};
  FrameWriter writer{sender};
};

TEST_F(Frames, EachClassArrivesWholeAndInOrderHoweverItIsCut) {
  Draws draws(1);
  std::array<std::vector<std::string>, wire::kClasses> sent;
  std::string stream;
  for (int step = 0; step < 300; ++step) {
    const size_t index = draws.below(wire::kClasses);
    add(static_cast<Traffic>(index),
        sent[index].emplace_back(draws.bytes(draws.any_scale(400'000))));
    if (draws.one_in(3)) stream += draws.one_in(3) ? carry_all() : carry();
  }
  stream += carry_all();
  for (const size_t piece_size : {size_t{37}, size_t{70'001}, stream.size()}) {
    std::array<std::vector<std::string>, wire::kClasses> got;
    for (const auto& [traffic, value] : parse(stream, piece_size).values)
      got[wire::index_of(traffic)].push_back(value);
    EXPECT_TRUE(got == sent) << piece_size;
  }
}

TEST_F(Frames, ControlAndCopyOvertakeLargeValuesAndThoseTakeTurns) {
  add(Traffic::kBulk, std::string(kLargestOnLink, 'b'));
  add(Traffic::kBulk, "after it");
  add(Traffic::kClient, std::string(kLargestOnLink / 2, 'c'));
  add(Traffic::kClient, std::string(kLargestOnLink, 'c'));
  add(Traffic::kCopy, "copy");
  add(Traffic::kControl, "control");
  const std::string stream = carry_all();
  std::vector<Traffic> order;
  for (const auto& [traffic, value] : parse(stream).values) order.push_back(traffic);
  EXPECT_THAT(order, testing::ElementsAre(Traffic::kControl, Traffic::kCopy, Traffic::kClient,
                                          Traffic::kBulk, Traffic::kBulk, Traffic::kClient));
  EXPECT_EQ(parse(stream.substr(0, wire::kFrameBytes + 1000)).values.size(), 2);
}

TEST_F(Frames, AMessageCountsAsUnsentOnlyIfItCannotHaveArrived) {
  std::vector<uint64_t> ends;
  while (ends.size() < 30) ends.push_back(add(Traffic::kClient, std::string(20'000, 'v')));
  EXPECT_FALSE(writer.may_have_sent(Traffic::kClient, ends.front()));
  for (std::string stream, more; !(more = carry()).empty();) {
    const size_t arrived = parse(stream += more).values.size();
    ASSERT_TRUE(arrived == 0 || writer.may_have_sent(Traffic::kClient, ends[arrived - 1]));
    ASSERT_TRUE(arrived > 10 || !writer.may_have_sent(Traffic::kClient, ends.back()));
  }
}

TEST_F(Frames, EveryFlippedBitOfAFrameIsFoundAndNothingOfItIsGiven) {
  add(Traffic::kClient, "value");
  const std::string stream = carry_all();
  ASSERT_EQ(parse(stream).values.size(), 1);
  for (size_t bit = 8 * sizeof(wire::Preamble); bit < 8 * stream.size(); ++bit) {
    std::string damaged = stream;
    damaged[bit / 8] = static_cast<char>(damaged[bit / 8] ^ 1 << bit % 8);
    const Parsed parsed = parse(damaged);
    ASSERT_THAT(parsed.fault, HasSubstr("damaged")) << bit;
    ASSERT_TRUE(parsed.values.empty());
  }
}

TEST_F(Frames, ALostOrRepeatedFrameIsDetected) {
  const std::string opening = carry_all();
  add(Traffic::kClient, "first");
  const std::string first = carry_all();
  add(Traffic::kClient, "second");
  EXPECT_THAT(parse(opening + carry_all()).fault, HasSubstr("damaged"));
  EXPECT_EQ(parse(opening + first + first).values.size(), 1);
}

TEST_F(Frames, AnOversizedFrameOrMessageIsRefusedFromItsHeader) {
  const std::string opening = carry_all();
  const auto header_of = [](wire::FrameType type, size_t size) {
    return std::string(
        wire::bytes_of(wire::FrameHeader::of(type, {}, 0, std::string(size, 0), {})));
  };
  const std::string preamble = opening.substr(0, sizeof(wire::Preamble));
  for (const std::string& stream :
       {preamble + header_of(wire::FrameType::kHello, 1000),
        preamble + header_of(wire::FrameType::kData, 10),
        opening + header_of(wire::FrameType::kData, wire::kFrameBytes + 1)}) {
    EXPECT_THAT(parse(stream).fault, HasSubstr("wrong type or size"));
  }
  add(Traffic::kClient, std::string(kLargestOnLink + 1, 'v'));
  EXPECT_THAT(parse((opening + carry_all()).substr(0, 2 * wire::kFrameBytes)).fault,
              HasSubstr("larger than was agreed"));
}

}  // namespace
}  // namespace synapsed
