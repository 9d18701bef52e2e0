using AsyncDb.Hosting.Configuration;

namespace AsyncDb.Tests.Hosting;

[SetCulture("de-DE")]
internal sealed class TypedValueTests
{
    [TestCase(30_000, "30s|30 S| 30 seconds |\"30s\"|00:00:30|0:0:30|0.5min|.5m|30s ; a comment|30\u00A0s|30000ms")]
    [TestCase(500, "500 ms|0.5s|00:00:00.5")]
    [TestCase(5_400_000, "1h30m|1 h 30 min|90 minutes|1.5 hours|01:30:00")]
    [TestCase(108_000_000, "30:00:00|1.06:00:00|1d 6h")]
    [TestCase(0, "0|0s")]
    [TestCase(-1, "none|Infinite|never")]
    public void Durations_are_read_as_people_type_them(int milliseconds, string forms) =>
        Assert.That(forms.Split('|').Select(TypedValues.Duration), Has.All.EqualTo(TimeSpan.FromMilliseconds(milliseconds)));

    [Test]
    public void A_duration_that_could_mean_two_things_is_refused(
        [Values("30", "1.5", "00:30", "1,500 ms", "30 parsecs", "1h30", "-5s", "00:61:00", "s", "99999999999999999999d")] string text) =>
        Assert.That(() => TypedValues.Duration(text), Throws.TypeOf<FormatException>().With.Message.Contain(text).And.Message.Contain("30s"));

    [TestCase(64L << 20, "64MB|64 mb|64MiB|64M|65536 KB|67108864|67108864.0|67108864 bytes")]
    [TestCase(3L << 29, "1.5GB")]
    public void Sizes_count_in_powers_of_two(long bytes, string forms) => Assert.That(forms.Split('|').Select(TypedValues.Bytes), Has.All.EqualTo(bytes));

    [Test]
    public void A_size_that_is_none_is_refused([Values("1.024", "1,5GB", "MB", "-1", "64 XB", "99999999999TB")] string text) =>
        Assert.That(() => TypedValues.Bytes(text), Throws.TypeOf<FormatException>());

    [Test]
    public void Counts_are_whole_and_have_no_separator_that_could_be_a_decimal_point()
    {
        Assert.That("1000|1_000|1000.0| '1000' ".Split('|').Select(text => TypedValues.Count(text, int.MaxValue)), Has.All.EqualTo(1000));
        foreach (var text in new[] { "1.000", "1,000", "1.5", "3000000000" })
        {
            Assert.That(() => TypedValues.Count(text, int.MaxValue), Throws.TypeOf<FormatException>(), text);
        }
    }

    [TestCase(true, "true|True|YES|on|1")]
    [TestCase(false, "false|No| off |0")]
    public void Flags_have_their_usual_words(bool value, string forms) => Assert.That(forms.Split('|').Select(TypedValues.Flag), Has.All.EqualTo(value));
}
