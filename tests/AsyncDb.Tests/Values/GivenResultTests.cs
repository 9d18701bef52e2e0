using System.Data;
using Dapper;

namespace AsyncDb.Tests.Values;

[Parallelizable]
internal sealed class GivenResultTests
{
    [Test]
    public void Its_cells_read_and_convert_as_real_ones_do()
    {
        object[] first = [1, "Ann", new DateOnly(2001, 2, 3)];
        var result = DbResult.FromRows(["id", "name", "born"], [first, [2L, DBNull.Value, "1999-12-31"]], rowsAffected: 2);
        first[1] = "changed";

        Assert.That(result.Columns.Select(column => column.Name), Is.EqualTo(new[] { "id", "name", "born" }));
        Assert.That((result.Scalar<long>(), result.RowsAffected, result.Next), Is.EqualTo((1L, 2L, (DbResult)null)));
        Assert.That(result.Rows.Select(row => row["NAME"]), Is.EqualTo(new[] { "Ann", null }));
        Assert.That(result.Rows[1].Get<DateOnly>("born"), Is.EqualTo(new DateOnly(1999, 12, 31)));
        Assert.Throws<InvalidCastException>(() => result.Rows[1].Get<int>("name"));
    }

    [Test]
    public void A_data_reader_goes_through_a_chain_of_them()
    {
        var result = DbResult.FromRows(["n"], [[null], [2]], next: DbResult.FromRows(["none"], [], next: DbResult.FromRowsAffected(3)));
        using var table = new DataTable();
        table.Load(result.CreateDataReader());
        using var reader = result.CreateDataReader();

        Assert.That((table.Rows.Count, table.Columns["n"].DataType), Is.EqualTo((2, typeof(int))));
        Assert.That(reader.Parse<int?>().ToList(), Is.EqualTo(new int?[] { null, 2 }));
        Assert.That((reader.NextResult(), reader.GetName(0), reader.Read()), Is.EqualTo((true, "none", false)));
        Assert.That((reader.NextResult(), reader.RecordsAffected), Is.EqualTo((false, 3)));
    }

    [Test]
    public void A_row_that_does_not_fit_is_named()
    {
        Assert.That(() => DbResult.FromRows(["a", "b"], [[1, 2], [3]]), Throws.ArgumentException.With.Message.Contains("Row 2 has 1 value(s)"));
        Assert.That(() => DbResult.FromRows(["a"], [null]), Throws.ArgumentException.With.Message.Contains("Row 1"));
        Assert.That(() => DbResult.FromRows(["a"], [[new Version()]]), Throws.ArgumentException.With.Message.Contains("'a'"));
    }
}
