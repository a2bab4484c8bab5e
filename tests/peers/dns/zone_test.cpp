#include "peers/dns/zone.hpp"

#include <gtest/gtest.h>

namespace dns {
namespace {

using namespace std::string_literals;

// For the A records of cache.test, with recursion desired.
const std::string kQueryForA = "\x12\x34\x01\0\0\x01\0\0\0\0\0\0\5cache\4test\0\0\x01\0\x01"s;
const std::string kOwnIp = "\x0a\0\0\x35"s;

unsigned number_at(const std::string& reply, size_t at) {
  return static_cast<uint8_t>(reply.at(at)) * 256U + static_cast<uint8_t>(reply.at(at + 1));
}
unsigned flags_of(const std::string& reply) { return number_at(reply, 2); }
unsigned answers_in(const std::string& reply) { return number_at(reply, 6); }

Zone zone_of(size_t nodes) {
  ring::NodeDirectory directory{.version = 1, .entries = {}};
  for (size_t node = 0; node < nodes; ++node) {
    const std::string ip = "10.0." + std::to_string(node / 256) + "." + std::to_string(node % 256);
    directory.entries.push_back({ip, ip, 11211, node != 0});
  }
  Zone zone("Cache.Test.", "", 2, 1);
  zone.set_nodes(directory);
  return zone;
}

TEST(DnsZone, LeavesOutANodeThatIsOutOfReach) {
  const std::string reply = zone_of(2).answer(kQueryForA, Transport::kUdp, kOwnIp);
  EXPECT_EQ(reply, "\x12\x34\x85\0\0\x01\0\x01\0\0\0\0"s + kQueryForA.substr(12) +
                       "\xc0\x0c\0\x01\0\x01\0\0\0\x02\0\x04\x0a\0\0\x01"s);
}

TEST(DnsZone, ALargeRingIsCutShortOverUdpAndWholeOverTcp) {
  Zone zone = zone_of(1001);
  const std::string datagram = zone.answer(kQueryForA, Transport::kUdp, kOwnIp);
  EXPECT_LE(datagram.size(), 512);
  EXPECT_EQ(flags_of(datagram), 0x8700);
  EXPECT_EQ(answers_in(datagram), 30);
  const std::string stream = zone.answer(kQueryForA, Transport::kTcp, kOwnIp);
  EXPECT_EQ(flags_of(stream), 0x8500);
  EXPECT_EQ(answers_in(stream), 1000);
}

TEST(DnsZone, FailsWithNoNewsOfTheRingAndNeverAnswersAnAnswer) {
  Zone zone = zone_of(3);
  zone.set_nodes(std::nullopt);
  const std::string reply = zone.answer(kQueryForA, Transport::kUdp, kOwnIp);
  EXPECT_EQ(flags_of(reply), 0x8102);
  EXPECT_EQ(zone.answer(reply, Transport::kUdp, kOwnIp), "");
  EXPECT_EQ(flags_of(zone.answer(kQueryForA.substr(0, 20), Transport::kUdp, kOwnIp)), 0x8101);
}

}  // namespace
}  // namespace dns
