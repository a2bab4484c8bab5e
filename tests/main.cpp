#include <cstdlib>
#include <string>

#include <gtest/gtest.h>

#include "tests/draws.hpp"

int main(int argc, char** argv) {
  // Property tests repeat exactly, unless SKERRY_SEED or RC_PARAMS asks for another seed.
  ::setenv("RC_PARAMS", ("seed=" + std::to_string(base_seed() + 1)).c_str(), 0);
  testing::InitGoogleTest(&argc, argv);
  return RUN_ALL_TESTS();
}
