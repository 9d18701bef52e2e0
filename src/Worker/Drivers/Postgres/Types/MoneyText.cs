using System.Globalization;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Spells numbers for a parameter of type <c>money</c>, which the server reads by its <c>lc_monetary</c>.</summary>
internal sealed class MoneyText
{
    public const string SampleSql = "select 1.5::pg_catalog.money::pg_catalog.text";

    // Null for a currency without fractions.
    private readonly char? _decimalSign;

    /// <param name="sample">The answer to <see cref="SampleSql"/>.</param>
    public MoneyText(string sample) => _decimalSign = sample.IndexOf('5') is > 0 and var five ? sample[five - 1] : null;

    /// <summary>Strings are the app's own spelling, and stay as they are.</summary>
    public object? Spell(object? value) => value switch
    {
        decimal or double or float when _decimalSign is { } sign => Convert.ToString(value, CultureInfo.InvariantCulture)!.Replace('.', sign),
        decimal amount => Math.Round(amount, MidpointRounding.AwayFromZero),
        double amount => Math.Round(amount, MidpointRounding.AwayFromZero),
        float amount => MathF.Round(amount, MidpointRounding.AwayFromZero),
        Array items when !ArgumentText.IsBytes(items) => items.Cast<object?>().Select(Spell).ToArray(),
        _ => value,
    };
}
