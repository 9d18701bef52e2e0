using System.Data;
using System.Data.Common;

namespace AsyncDb.Ado.Commands;

/// <summary>The factory's data adapter.</summary>
internal sealed class TableAdapter : DbDataAdapter
{
    /// <summary>For a <see cref="CommandBuilder"/>, which supplies the commands that are missing.</summary>
    public Action<RowUpdatingEventArgs>? RowUpdating { get; set; }

    protected override void OnRowUpdating(RowUpdatingEventArgs value) => RowUpdating?.Invoke(value);

    protected override int Fill(DataSet dataSet, string srcTable, IDataReader dataReader, int startRecord, int maxRecords) =>
        base.Fill(dataSet, srcTable, ForTable(dataReader), startRecord, maxRecords);

    protected override int Fill(DataTable[] dataTables, IDataReader dataReader, int startRecord, int maxRecords) =>
        base.Fill(dataTables, ForTable(dataReader), startRecord, maxRecords);

    private static IDataReader ForTable(IDataReader reader)
    {
        (reader as AsyncDbDataReader)?.FillsTable = true;
        return reader;
    }
}
