// The watchdog inside a buffer with the stock sketch's layout. On the host, each input line is
// "milliseconds offset value" (a byte that the Pi writes), and each output line both commands.
#include "SigiWatchdog.h"

struct __attribute__((packed)) Buffer {
  uint8_t ledsAndButtons[6];
  int16_t leftMotor, rightMotor;
  uint16_t batteryAndAnalog[7];
  bool playNotes;
  char notes[14];
  int16_t encoders[2];
};
static_assert(sizeof(Buffer) == 43, "the stock buffer has 43 bytes");

Buffer buffer;
SigiWatchdog watchdog;

#ifdef __AVR__
volatile uint32_t milliseconds;
int main() {
  for (;;) watchdog.guard(buffer, milliseconds);
}
#else
#include <stdio.h>
int main() {
  unsigned now, offset, value;
  while (scanf("%u %u %u", &now, &offset, &value) == 3) {
    reinterpret_cast<uint8_t*>(&buffer)[offset] = value;
    watchdog.guard(buffer, now);
    printf("%d %d\n", buffer.leftMotor, buffer.rightMotor);
  }
}
#endif
