#include "peers/dns/zone.hpp"

#include <gtest/gtest.h>

namespace dns {
namespace {

using namespace std::string_literals;

// For the A records of cache.test, with recursion desired.
const std::string kQueryForA = "\x12\x34\x01\0\0\x01\0\0\0\0\0\0\5cache\4test\0\0\x01\0\x01"s;
const std::string kOwnIp = "10.0.0.53";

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

TEST(DnsZone, LeavesOutANodeThatIsUnreachable) {
  const std::string reply = zone_of(2).answer(kQueryForA, Transport::kUdp, kOwnIp);
  EXPECT_EQ(reply, "\x12\x34\x85\0\0\x01\0\x01\0\0\0\0"s + kQueryForA.substr(12) +
                       "\xc0\x0c\0\x01\0\x01\0\0\0\x02\0\x04\x0a\0\0\x01"s);
}

TEST(DnsZone, ALargeRingIsTruncatedOverUdpAndWholeOverTcp) {
  Zone zone = zone_of(1001);
  const std::string datagram = zone.answer(kQueryForA, Transport::kUdp, kOwnIp);
  EXPECT_LE(datagram.size(), 512);
  EXPECT_EQ(flags_of(datagram), 0x8700);
  EXPECT_EQ(answers_in(datagram), 30);
  const std::string stream = zone.answer(kQueryForA, Transport::kTcp, kOwnIp);
  EXPECT_EQ(flags_of(stream), 0x8500);
  EXPECT_EQ(answers_in(stream), 1000);
}

TEST(DnsZone, FailsWithNoNodesAndNeverAnswersAReply) {
  Zone zone = zone_of(3);
  zone.set_nodes({});
  const std::string reply = zone.answer(kQueryForA, Transport::kUdp, kOwnIp);
  EXPECT_EQ(flags_of(reply), 0x8102);
  EXPECT_EQ(zone.answer(reply, Transport::kUdp, kOwnIp), "");
  EXPECT_EQ(flags_of(zone.answer(kQueryForA.substr(0, 20), Transport::kUdp, kOwnIp)), 0x8101);
}

// A query with one question in the class IN, and these additional records.
std::string query_for(const std::string& name, char type,
                      const std::vector<std::string>& additional = {}) {
  std::string query = "\x12\x34\x01\0\0\x01\0\0\0\0\0"s + static_cast<char>(additional.size()) +
                      name + "\0\0"s + type + "\0\x01"s;
  for (const std::string& record : additional) query += record;
  return query;
}

// An OPT record for datagrams of 4,096 bytes.
std::string opt_record(char version = 0) { return "\0\0\x29\x10\0\0"s + version + "\0\0\0\0"s; }

TEST(DnsZone, EdnsAllowsALargerDatagramAndRefusesAnotherVersion) {
  Zone zone = zone_of(1001);
  const std::string reply =
      zone.answer(query_for("\5cache\4test", 1, {opt_record()}), Transport::kUdp, kOwnIp);
  EXPECT_LE(reply.size(), 1232);
  EXPECT_EQ(flags_of(reply), 0x8700);
  EXPECT_EQ(answers_in(reply), 74);
  EXPECT_TRUE(reply.ends_with("\0\0\x29\x04\xd0\0\0\0\0\0\0"s));
  const std::string refusal =
      zone.answer(query_for("\5cache\4test", 1, {opt_record(1)}), Transport::kUdp, kOwnIp);
  EXPECT_EQ(flags_of(refusal), 0x8100);
  EXPECT_TRUE(refusal.ends_with("\0\0\x29\x04\xd0\x01\0\0\0\0\0"s));
}

TEST(DnsZone, KeepsTheCaseOfTheQuestion) {
  const std::string query = query_for("\5CaChE\4tEsT", 1);
  const std::string reply = zone_of(2).answer(query, Transport::kUdp, kOwnIp);
  EXPECT_EQ(answers_in(reply), 1);
  EXPECT_TRUE(reply.substr(12).starts_with(query.substr(12) + "\xc0\x0c"));
}

TEST(DnsZone, GivesEachBadQueryItsErrorCode) {
  Zone zone = zone_of(2);
  const auto code_for = [&](const std::string& query) {
    return flags_of(zone.answer(query, Transport::kTcp, kOwnIp)) & 15;
  };
  const std::string name = "\5cache\4test";
  const std::string tsig = "\0\0\xfa\0\xff\0\0\0\0\0\0"s;
  EXPECT_EQ(code_for(query_for(name, 1, std::vector(15, tsig))), 0);
  EXPECT_EQ(code_for(query_for(name, 1, std::vector(16, tsig))), 1);
  EXPECT_EQ(code_for(query_for(name, 1, {opt_record(), opt_record()})), 1);
  EXPECT_EQ(code_for(kQueryForA + "x"), 1);
  EXPECT_EQ(code_for(kQueryForA.substr(0, 12) + "\xc0\x0c\0\x01\0\x01"s), 1);  // A pointer loop.
  EXPECT_EQ(code_for(query_for("\1x" + name, 1)), 3);
  EXPECT_EQ(code_for(std::string(kQueryForA).replace(2, 1, 1, 5 << 3)), 4);  // An update.
  EXPECT_EQ(code_for(query_for(name, '\xfc')), 5);                           // A zone transfer.
  EXPECT_EQ(code_for(query_for("\7x.cache\4test", 1)), 5);  // The dot is inside a label.
}

}  // namespace
}  // namespace dns
