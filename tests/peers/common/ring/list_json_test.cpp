#include "peers/common/ring/list_json.hpp"

#include "tests/peers/common/ring/test_lists.hpp"
#include "tests/xseg/test_segment.hpp"

namespace ring {
namespace {

// What users have stored. It has to open in every later release.
constexpr std::string_view kFormatOne = R"({
  "format": 1, "ring": "00000000000000aa", "version": 9, "founded": 1,
  "lease_ms": 1500, "max_item_size": 1048576, "consistency": "strong",
  "overrides": [{"prefix": "page:", "consistency": "eventual"}],
  "members": [
    {"id": "1", "token": "0000000000000001", "address": "a:7400", "client_address": "a:11211",
     "client_ip": "10.0.0.1", "instance": "",
     "last": "3fffffffffffffff", "guarded": true, "backed_from": "0000000000000000",
     "leaving": false, "losses": []},
    {"id": "2.5", "token": "0000000000000002", "address": "b:7400", "client_address": "b:11211",
     "client_ip": "", "instance": "",
     "last": "ffffffffffffffff", "guarded": true, "backed_from": "4000000000000000",
     "leaving": true, "losses": []}],
  "spares": [{"token": "0000000000000003", "address": "c:7400", "client_address": "c:11211",
              "client_ip": "", "instance": "skerry-aa-7"}],
  "instances": [{"name": "skerry-aa-7", "buyer": "0000000000000001", "retired": false}],
  "seats": [{"id": "2", "address": "d:7400", "last": "7fffffffffffffff", "handed_over": true,
             "kept": true}],
  "move": {"kind": "return", "mover": "0000000000000002", "version": 8,
           "newcomer": {"token": "0000000000000004", "address": "d:7400", "client_address": "",
                        "client_ip": "", "instance": ""}}
})";

void expect_damage(std::string_view old, std::string_view changed, const std::string& words) {
  std::string text(kFormatOne);
  text.replace(text.find(old), old.size(), changed);
  xseg::expect_error([&] { list_from_json(text, "here"); }, words);
}

TEST(RingListJson, FormatOneOpensAsEditorsSaveIt) {
  std::string text = "\xef\xbb\xbf";
  for (const char c : kFormatOne) text += c == '\n' ? std::string("\r\n\r\n") : std::string(1, c);
  const Hash quarter = Hash{1} << 62;
  const List expected{
      .ring = 0xaa,
      .version = 9,
      .founded = 1,
      .rules = {.lease = std::chrono::milliseconds(1500),
                .overrides = {{"page:", Consistency::kEventual}}},
      .members =
          {{Id(1), {1, "a:7400", "a:11211", "10.0.0.1", "", "a:7400"}, quarter - 1, false, 1},
           {*Id::parse("2.5"), {2, "b:7400", "b:11211", "", "", "b:7400"}, UINT64_MAX, true, 1}},
      .cells = {{0, {0, 1}, 9}, {quarter, {1, 0}, 9}},
      .spares = {{3, "c:7400", "c:11211", "", "skerry-aa-7", "c:7400"}},
      .former_members = {{Id(2), "d:7400", 2 * quarter - 1, true, true, "d:7400"}},
      .instances = {{"skerry-aa-7", 1}},
      .is_of_format_1 = true};
  EXPECT_EQ(list_from_json(text, "here"), expected);
}

TEST(RingListJson, EveryListComesBackAsItWas) {
  Draws draws(2);
  List list = first_list(test_node(1), {.overrides = {{"\"\\\n", Consistency::kEventual}}});
  for (int step = 0; step < 300; ++step) {
    list = after_any_change(list, draws);
    ASSERT_EQ(list_from_json(json_of(list, step % 2 == 0), "here"), list);
  }
  list.rules.overrides.front().prefix = "\xff";
  xseg::expect_error([&] { json_of(list, false); }, "have to be UTF-8");
}

TEST(RingListJson, DamageIsNamed) {
  expect_damage(R"("format": 1)", R"("format": 3)", "in here has format 3");
  expect_damage(R"("spares")", R"(spares)", "in here is damaged: it is not JSON, from byte");
  expect_damage(R"("spares")", R"("others")", R"("spares" is not given)");
  expect_damage("1500", "-1", R"("lease_ms" is not a whole number)");
  expect_damage("1500", "1500.5", R"("lease_ms" is not a whole number)");
  expect_damage(R"("retired": false)", R"("retired": 0)", R"("retired" is not a JSON boolean)");
  expect_damage(R"("2.5")", "2.5", R"("id" is not a JSON string)");
  expect_damage("1500", "1e999", "a number is too large");
  expect_damage("1500", "0", "lease is too short");
  expect_damage("3fffffffffffffff", "3fff", R"("last" is not 16 hexadecimal digits)");
  expect_damage("eventual", "weak", R"("consistency" is not a known word)");
  expect_damage("2.5", "2.4", R"("id" is not a node's id)");
  expect_damage("2.5", "0.5", "node 0.5 is not in the order of ids");
  expect_damage("c:7400", "a:7400", "two nodes have the same address");
  expect_damage("c:7400", "c 7400", "a character that no address has");
  expect_damage(R"("name": "skerry-)", R"("name": "../)",
                "an instance has a name that it cannot have");
  xseg::expect_error([] { list_from_json("[]", "here"); }, R"("format" is not given)");
}

}  // namespace
}  // namespace ring
