#include "peers/scriptd/document.hpp"

#include <gtest/gtest.h>

#include "tests/draws.hpp"

namespace scriptd {
namespace {

using Fields = std::map<std::string, std::string, std::less<>>;

Fields fields_of(const Document& document) {
  Fields fields;
  for (auto field = document.after({}); field; field = document.after(field->name)) {
    EXPECT_TRUE(fields.empty() || fields.rbegin()->first < field->name);
    fields.emplace(field->name, field->value);
  }
  return fields;
}

TEST(Document, ActsAsAMapThroughChangesUndosAndStores) {
  Draws draws(1);
  Document document;
  Fields model;
  Fields kept;
  for (int step = 0; step < 4000; ++step) {
    const std::string name(draws.between(1, 3), static_cast<char>(draws.below(8) * 36));
    if (const size_t draw = draws.below(20); draw < 10) {
      document.put(name, model[name] = draws.bytes(draws.below(4)));
    } else if (draw < 17) {
      document.put(name, std::nullopt);
      model.erase(name);
    } else if (draw == 17) {
      document.undo();
      model = kept;
    } else {
      EXPECT_TRUE(document.keep() || kept == model);
      kept = model;
      if (draw == 19) {
        const std::string bytes = document.to_bytes();
        ASSERT_EQ((document = {}).open(bytes), Document::Error::kNone);
      }
    }
    ASSERT_EQ(fields_of(document), model);
    ASSERT_EQ(document.count(), model.size());
    ASSERT_EQ(document.find(name),
              model.contains(name) ? std::optional<std::string_view>(model[name]) : std::nullopt);
  }
}

TEST(Document, AnyDamageIsFound) {
  Document document;
  document.put("a", "one");
  document.put("b", "two");
  const std::string whole = document.to_bytes();
  for (size_t at = 0; at < whole.size(); ++at) {
    std::string damaged = whole;
    damaged[at] ^= 2;
    EXPECT_EQ(Document().open(damaged),
              at == 3 ? Document::Error::kOtherVersion : Document::Error::kDamaged);
    EXPECT_EQ(Document().open(whole.substr(0, at)), Document::Error::kDamaged);
  }
}

}  // namespace
}  // namespace scriptd
