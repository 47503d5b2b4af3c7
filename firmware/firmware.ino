// Sigi's sketch for the Balboa 32U4: an I2C slave that drives the motors and reports the encoders.
//
// It needs Pololu's Balboa32U4 and PololuRPiSlave libraries. The buffer has the layout of Pololu's
// own example, which is the default of hardware.board.layout in robot.yaml. Unlike that example, it
// sets the motors as soon as it has the buffer, and makes one analog conversion a pass, not 14.

#include <Balboa32U4.h>
#include <PololuRPiSlave.h>

#include "SigiWatchdog.h"

struct __attribute__((packed)) Registers {
  bool yellowLed, greenLed, redLed;
  bool buttons[3];
  int16_t leftMotor, rightMotor;
  uint16_t batteryMillivolts;
  uint8_t unused[12];
  bool playNotes;  // cleared, since this sketch plays no tunes
  char notes[14];  // the last two are the heartbeat and the marker
  int16_t leftCount, rightCount;
};
static_assert(sizeof(Registers) == 43, "the layout must agree with robot.yaml");

const uint8_t address = 0x14;
const uint8_t stretchUs = 5;  // for each byte, which hides the Pi's clock-stretching fault
const uint8_t batterySamples = 32;  // whose sum fits in 16 bits
// The battery reaches pin A1 through a divider of 3, and 1024 steps of the converter span 5 V.
const uint32_t fullScaleMillivolts = 15000;

PololuRPiSlave<Registers, stretchUs> slave;
SigiWatchdog watchdog;
Balboa32U4ButtonA buttonA;
Balboa32U4ButtonB buttonB;
Balboa32U4ButtonC buttonC;

// Makes one conversion, of 0.11 ms, and reports the mean once there are enough.
void sampleBattery() {
  static uint16_t sum = 0;
  static uint8_t samples = 0;
  sum += analogRead(A1);
  if (++samples == batterySamples) {
    slave.buffer.batteryMillivolts = sum * fullScaleMillivolts / (1024UL * batterySamples);
    sum = samples = 0;
  }
}

void setup() { slave.init(address); }

void loop() {
  Registers& registers = slave.buffer;
  slave.updateBuffer();
  registers.playNotes = false;
  watchdog.guard(registers, millis());
  Balboa32U4Motors::setSpeeds(registers.leftMotor, registers.rightMotor);

  sampleBattery();
  registers.buttons[0] = buttonA.isPressed();
  registers.buttons[1] = buttonB.isPressed();
  registers.buttons[2] = buttonC.isPressed();
  ledYellow(registers.yellowLed);
  ledGreen(registers.greenLed);
  ledRed(registers.redLed);

  // The counts come last, so that they are as fresh as they can be when the Pi gets them.
  registers.leftCount = Balboa32U4Encoders::getCountsLeft();
  registers.rightCount = Balboa32U4Encoders::getCountsRight();
  slave.finalizeWrites();
}
